// This is the app behind every contender. It has its own process. Its argument is the port.
import { createServer } from "node:http";
import { Readable, Writable } from "node:stream";
import { MiB } from "../protocol/limits.ts";
import { mebibytesOf, randomBlock, textBlock } from "./payloads.ts";

const SMALL = Buffer.alloc(1024, "x");
const DOWNLOADS = new Map([
  ["download", { block: randomBlock(), type: "application/octet-stream" }],
  ["text", { block: textBlock(), type: "text/javascript" }],
]);

/** Takes bytes no faster than the given rate, and counts them. */
function sink(bytesPerMs: number, onEnd: (bytes: number) => void): Writable {
  const startedAt = performance.now();
  let bytes = 0;
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      bytes += chunk.length;
      const aheadMs = startedAt + bytes / bytesPerMs - performance.now();
      if (aheadMs > 1) setTimeout(done, aheadMs);
      else done();
    },
  }).on("finish", () => onEnd(bytes));
}

createServer((request, response) => {
  const [, route = "", amount] = request.url?.split("/") ?? [];
  const download = DOWNLOADS.get(route);
  if (download) {
    const count = Number(amount);
    response.writeHead(200, { "content-length": count * MiB, "content-type": download.type });
    Readable.from(mebibytesOf(download.block, count), { highWaterMark: 1 }).pipe(response);
  } else if (route === "upload") {
    request.pipe(sink(Number(amount ?? Infinity), (bytes) => response.end(String(bytes))));
  } else if (request.method === "POST") {
    request.resume().on("end", () => response.end(SMALL));
  } else {
    response.end(SMALL);
  }
}).listen(Number(process.argv[2]), "127.0.0.1");
