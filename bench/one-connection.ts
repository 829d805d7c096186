import assert from "node:assert/strict";
import { on } from "node:events";
import { connect } from "node:net";

const HEAD_END = "\r\n\r\n";
const LAST_CHUNK = "\r\n0\r\n\r\n";
const MAX_SILENCE_MS = 10_000;

/**
 * Sends GETs one after another on one connection, and returns the milliseconds that each took.
 * Node's HTTP client would add its own time to the median. wrk adds made-up samples for each pause,
 * so its percentiles are not those of the requests that it sent.
 */
export async function timeRequests(url: string, count: number): Promise<number[]> {
  const { host, port, pathname } = new URL(url);
  const request = `GET ${pathname} HTTP/1.1\r\nHost: ${host}${HEAD_END}`;
  const socket = connect({ host: "127.0.0.1", port: Number(port), noDelay: true });
  socket.setEncoding("latin1");
  socket.setTimeout(MAX_SILENCE_MS, () => socket.destroy(new Error(`${url} did not answer`)));

  const times: number[] = [];
  let response = "";
  let sentAt = performance.now();
  socket.write(request);
  try {
    for await (const [text] of on(socket, "data", { close: ["close"] })) {
      response += text;
      if (!isWhole(response)) continue;
      times.push(performance.now() - sentAt);
      assert.ok(response.startsWith("HTTP/1.1 200 "), response);
      if (times.length === count) return times;
      response = "";
      sentAt = performance.now();
      socket.write(request);
    }
  } finally {
    socket.destroy();
  }
  throw new Error(`${url} closed the connection after ${times.length} requests`);
}

function isWhole(response: string): boolean {
  const headLength = response.indexOf(HEAD_END);
  if (headLength < 0) return false;
  const length = /^content-length: (\d+)/im.exec(response.slice(0, headLength))?.[1];
  if (length === undefined) return response.endsWith(LAST_CHUNK);
  return response.length >= headLength + HEAD_END.length + Number(length);
}
