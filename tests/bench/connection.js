// One keep-alive HTTP/1.1 connection. Node's own client costs more than the server that it would be measuring.
import { connect } from "node:net";

/** How long a request may go unanswered before the run fails. */
export const PATIENCE_SECONDS = 120;

export class Connection {
  #socket;
  #host;
  #received = "";
  #waiting;

  constructor(url) {
    this.#host = url.host;
    this.#socket = connect({ host: url.hostname, port: url.port, noDelay: true }).setEncoding("latin1");
    this.#socket.on("data", (text) => this.#take(text));
    this.#socket.setTimeout(PATIENCE_SECONDS * 1000);
    this.#socket.on("timeout", () => this.#waiting?.reject(new Error(`no answer came in ${PATIENCE_SECONDS} s`)));
    this.#socket.on("error", (error) => this.#waiting?.reject(error));
    this.#socket.on("close", () => this.#waiting?.reject(new Error("the server closed the connection")));
  }

  #take(text) {
    this.#received += text;
    const end = this.#received.indexOf("\r\n\r\n");
    if (end < 0) return;
    const head = this.#received.slice(0, end + 2);
    const length = /\r\ncontent-length: (\d+)/i.exec(head)?.[1];
    if (length === undefined) return this.#waiting.reject(new Error(`an answer has no length:\n${head}`));
    if (this.#received.length < end + 4 + Number(length)) return;
    const body = this.#received.slice(end + 4);
    this.#received = "";
    this.#waiting.resolve({ status: Number(head.slice(9, 12)), head, body });
  }

  /** With a form it is a POST. `headers` is whole lines. */
  send(path, headers, form) {
    const type = "content-type: application/x-www-form-urlencoded\r\n";
    const rest = form === undefined ? "\r\n" : `${type}content-length: ${form.length}\r\n\r\n${form}`;
    this.#socket.write(`${form === undefined ? "GET" : "POST"} ${path} HTTP/1.1\r\nhost: ${this.#host}\r\n${headers}${rest}`);
    return new Promise((resolve, reject) => (this.#waiting = { resolve, reject }));
  }

  close() {
    this.#socket.destroy();
  }
}
