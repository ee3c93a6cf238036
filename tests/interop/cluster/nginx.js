// An nginx of the test's own, which sends each request to the next node in turn.
import { chmod, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Process } from "../frame/process.js";
import { get } from "./wire.js";

export class Nginx {
  #directory;
  #process;

  /** The header `X-Node` of a response names the nodes that were tried. */
  static async start(url, nodes) {
    const nginx = new Nginx();
    const directory = (nginx.#directory = await mkdtemp(join(tmpdir(), "nginx-")));
    // Under root, the worker runs as nobody.
    await chmod(directory, 0o711);
    const text = `
      daemon off;
      pid nginx.pid;
      events {}
      http {
        access_log off;
        ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`).join("\n")}
        upstream nodes {
          ${nodes.map((node) => `server ${new URL(node).host} fail_timeout=1s;`).join("\n")}
          keepalive 16;
        }
        server {
          listen ${new URL(url).host};
          location / {
            proxy_pass http://nodes;
            proxy_http_version 1.1;
            proxy_read_timeout 4s;
            proxy_buffer_size 16k;
            proxy_buffers 8 16k;
            proxy_set_header Connection "";
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr;
            proxy_set_header X-Request-Id $request_id;
            add_header X-Node $upstream_addr always;
          }
        }
      }
    `;
    await writeFile(join(directory, "nginx.conf"), text);
    const program = process.env.ANNALIST_TEST_NGINX ?? "nginx";
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    nginx.#process = new Process([program, "-p", directory, "-c", "nginx.conf", "-e", "stderr"], env);
    await nginx.#process.ready(async () => (await get(`${url}/health/live`)).status === 200);
    return nginx;
  }

  async stop() {
    await this.#process.stop();
    await rm(this.#directory, { recursive: true });
  }
}
