// Medians, and rows of Markdown that are printed as soon as they are known.
export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const whole = (number) => Math.round(number).toLocaleString("en");

export const withRange = (numbers, show = whole) =>
  `${show(median(numbers))} (${show(Math.min(...numbers))}–${show(Math.max(...numbers))})`;

export const verdict = (target, isMet) => `${target}: ${isMet ? "met" : "missed"}`;

export const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);

export function heading(...cells) {
  row(...cells);
  row(...cells.map(() => "---"));
}
