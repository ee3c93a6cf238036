// Makes RS256 signatures with a 2,048-bit key for as many seconds as the argument says, and prints their rate.
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";

const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const [token, began] = [randomBytes(512), performance.now()];
let [signatures, seconds] = [0, 0];
while (seconds < Number(process.argv[2])) {
  sign("sha256", token, privateKey);
  signatures += 1;
  seconds = (performance.now() - began) / 1000;
}
console.log(JSON.stringify({ per_second: signatures / seconds }));
