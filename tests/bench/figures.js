// Medians, and tables in Markdown.
export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const whole = (number) => Math.round(number).toLocaleString("en");

export const tenths = (number) => number.toFixed(1);

export const hundredths = (number) => number.toFixed(2);

export const withRange = (numbers, show = whole) =>
  `${show(median(numbers))} (${show(Math.min(...numbers))}–${show(Math.max(...numbers))})`;

export const verdict = (target, isMet) => `${target}: ${isMet ? "met" : "missed"}`;

export const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);

export function heading(...cells) {
  console.log();
  row(...cells);
  row(...cells.map(() => "---"));
}

/** A table with a column for each size. It is printed at the end, so each figure goes to standard error meanwhile. */
export class Table {
  #rows = new Map();

  /** Adds to the end of the row with this title. */
  report = (title, ...figures) => {
    console.error(`${title}: ${figures.join(" | ")}`);
    this.#rows.set(title, [...(this.#rows.get(title) ?? []), ...figures]);
  };

  print(unit, sizes) {
    if (this.#rows.size === 0) return;
    heading(unit, ...sizes.map(whole));
    this.#rows.forEach((figures, title) => row(title, ...figures));
  }
}
