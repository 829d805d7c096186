import { generate } from "selfsigned";

export interface Certificates {
  ca: string;
  /** For `localhost`, signed by `ca`. */
  server: { key: string; cert: string };
}

export async function makeCertificates(issuer: string): Promise<Certificates> {
  const common = { keyType: "ec", algorithm: "sha256" } as const;
  const ca = await generate([{ name: "commonName", value: issuer }], {
    ...common,
    extensions: [
      { name: "basicConstraints", cA: true },
      { name: "keyUsage", keyCertSign: true },
    ],
  });
  const server = await generate([{ name: "commonName", value: "localhost" }], {
    ...common,
    ca: { key: ca.private, cert: ca.cert },
    extensions: [{ name: "subjectAltName", altNames: [{ type: 2, value: "localhost" }] }],
  });
  return { ca: ca.cert, server: { key: server.private, cert: server.cert } };
}
