import { generate } from "selfsigned";

export interface Certificates {
  ca: string;
  /** Signed by `ca`. */
  server: { key: string; cert: string };
}

export async function makeCertificates(issuer: string, host = "localhost"): Promise<Certificates> {
  const common = { keyType: "ec", algorithm: "sha256" } as const;
  const ca = await generate([{ name: "commonName", value: issuer }], {
    ...common,
    extensions: [
      { name: "basicConstraints", cA: true },
      { name: "keyUsage", keyCertSign: true },
    ],
  });
  const server = await generate([{ name: "commonName", value: host }], {
    ...common,
    ca: { key: ca.private, cert: ca.cert },
    extensions: [{ name: "subjectAltName", altNames: [{ type: 2, value: host }] }],
  });
  return { ca: ca.cert, server: { key: server.private, cert: server.cert } };
}
