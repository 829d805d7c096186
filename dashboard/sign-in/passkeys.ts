// The edge's options are WebAuthn's own JSON, which the browser checks.

export async function createPasskey(
  options: object,
): Promise<{ id: string; clientDataJSON: string; attestationObject: string }> {
  const publicKey = PublicKeyCredential.parseCreationOptionsFromJSON(Object(options));
  return Object(await answerOf(navigator.credentials.create({ publicKey })));
}

export function provePasskey(options: object): Promise<object> {
  const publicKey = PublicKeyCredential.parseRequestOptionsFromJSON(Object(options));
  return answerOf(navigator.credentials.get({ publicKey }));
}

async function answerOf(asking: Promise<Credential | null>): Promise<object> {
  const credential = await asking.catch((error: unknown) => {
    if (!(error instanceof DOMException && error.name === "NotAllowedError")) throw error;
  });
  if (!(credential instanceof PublicKeyCredential)) throw new Error("No passkey was used.");
  return { id: credential.id, ...credential.toJSON().response };
}
