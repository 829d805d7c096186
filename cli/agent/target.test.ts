import { expect, test } from "vitest";
import { formatTarget, parseTarget } from "./target.ts";

test.each([
  ["3000", "http://localhost:3000"],
  [":3000", "http://localhost:3000"],
  [" 3000 ", "http://localhost:3000"],
  ["App.Test:8080", "http://app.test:8080"],
  ["[::1]:3000", "http://[::1]:3000"],
  ["http://localhost:3000/", "http://localhost:3000"],
  ["http://app", "http://app"],
  ["https://app:80", "https://app:80"],
  ["HTTPS://app", "https://app"],
  ["https+insecure://localhost:8443", "https+insecure://localhost:8443"],
  ["h2c://127.0.0.1:50051", "h2c://127.0.0.1:50051"],
])("%j is %s", (text, expected) => {
  expect(formatTarget(parseTarget(text))).toBe(expected);
});

test.each([
  ["0", "between 1 and 65535"],
  ["65536", "between 1 and 65535"],
  ["app", "no port"],
  ["", "no valid host"],
  ["app:port", "no valid host"],
  ["ftp://app", "not supported"],
  ["http://app/base", "must not have a path"],
  ["http://me:secret@app", "user name or password"],
])("%j is refused", (text, problem) => {
  expect(() => parseTarget(text)).toThrow(problem);
});
