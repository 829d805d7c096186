// The bare relay's messages hold parcels: two lengths, a head as JSON, and a whole body.

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function pack(parcels) {
  const heads = parcels.map(({ head }) => encoder.encode(JSON.stringify(head)));
  const size = parcels.reduce(
    (sum, { body }, index) => sum + 8 + heads[index].length + body.length,
    0,
  );
  const message = new Uint8Array(size);
  const view = new DataView(message.buffer);
  let at = 0;
  for (const [index, { body }] of parcels.entries()) {
    const head = heads[index];
    view.setUint32(at, head.length);
    view.setUint32(at + 4, body.length);
    message.set(head, at + 8);
    message.set(body, at + 8 + head.length);
    at += 8 + head.length + body.length;
  }
  return message;
}

export function* unpack(message) {
  const view = new DataView(message.buffer, message.byteOffset);
  for (let at = 0; at < message.length;) {
    const bodyAt = at + 8 + view.getUint32(at);
    const end = bodyAt + view.getUint32(at + 4);
    const head = JSON.parse(decoder.decode(message.subarray(at + 8, bodyAt)));
    yield { head, body: message.subarray(bodyAt, end) };
    at = end;
  }
}
