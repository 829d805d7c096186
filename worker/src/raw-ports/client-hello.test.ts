import { Duplex } from "node:stream";
import tls from "node:tls";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { serverNameIn } from "./client-hello.ts";

const SEEDED = { seed: 1, numRuns: 2000 };

function realHello(options: tls.ConnectionOptions): Promise<Buffer> {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (chunk) => resolve(chunk) });
    tls.connect({ socket, ...options }).on("error", () => {});
  });
}

const hello = await realHello({ servername: "DB.example.com" });

test("finds the name in OpenSSL's hellos, and none where there is none", async () => {
  expect(serverNameIn(hello)).toBe("db.example.com");
  expect(serverNameIn(await realHello({ servername: "a.test", maxVersion: "TLSv1.2" }))).toBe(
    "a.test",
  );
  expect(serverNameIn(await realHello({}))).toBeNull();
  expect(serverNameIn(Buffer.from("G"))).toBeNull();
});

test("waits for the rest of a hello, however it is cut into records and packets", async () => {
  await fc.assert(
    fc.property(fc.integer({ min: 1, max: 600 }), fc.nat(), (size, cut) => {
      const records: Buffer[] = [];
      for (let at = 5; at < hello.length; at += size) {
        const piece = hello.subarray(at, at + size);
        records.push(Buffer.from([22, 3, 1, piece.length >> 8, piece.length & 255]), piece);
      }
      const whole = Buffer.concat(records);
      expect(serverNameIn(whole.subarray(0, cut % whole.length))).toBeUndefined();
      expect(serverNameIn(Buffer.concat([whole, Buffer.from([23, 3, 3, 0])]))).toBe(
        "db.example.com",
      );
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

test("gives a plain host name or nothing, whatever the bytes", async () => {
  const mutated = fc.array(fc.tuple(fc.nat(250), fc.nat(255)), { maxLength: 6 }).map((changes) => {
    const bytes = Uint8Array.from(hello);
    for (const [at, value] of changes) bytes[at] = value;
    return bytes;
  });
  await fc.assert(
    fc.property(fc.oneof(mutated, fc.uint8Array()), (bytes) =>
      /^[a-z\d.-]*$/.test(serverNameIn(bytes) ?? ""),
    ),
    SEEDED,
  );
});
