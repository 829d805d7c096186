import { expect, test } from "vitest";
import { inspectionLines } from "./inspection.ts";

function requestLines(text: string, type = "application/json") {
  const side = (body: string) => ({
    headers: [["content-type", type]],
    body: { start: Buffer.from(body), totalBytes: Buffer.byteLength(body) },
  });
  const lines = inspectionLines({ request: side(text), response: side("") });
  return lines.slice(2, -1).map((line) => line.slice("  > ".length));
}

test("JSON is indented, and its numbers are not rounded", () => {
  expect(requestLines('{"id":12345678901234567890}')).toEqual([
    "{",
    '  "id": 12345678901234567890',
    "}",
  ]);
});

test("JSON that is cut short is indented too, and its last string is left alone", () => {
  const lines = requestLines(JSON.stringify({ id: 1, text: "a, b ".repeat(2000) }));
  expect(lines).toEqual([
    "{",
    '  "id": 1,',
    expect.stringMatching(/^ {2}"text": "a, b a, b /),
    "[cut short; 10018 bytes in all]",
  ]);
});

test("other text is left alone", () => {
  expect(requestLines("{a, b}", "text/plain")).toEqual(["{a, b}"]);
});
