import type { ExchangeSummary } from "../../protocol/api/history.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import type { VerifyRule } from "../../protocol/rules.ts";
import { verificationsFor } from "./paths.ts";
import type { Delivery } from "./providers.ts";
import { isStale, providerOf, signAfresh } from "./signatures.ts";

/** The rule to sign a stored request by. One that did not verify on arrival never has one. */
export function signingRuleFor(
  { signature, provider, path }: ExchangeSummary,
  sets: VerifyRule[][],
): VerifyRule | undefined {
  if (signature !== "verified") return undefined;
  return verificationsFor(sets, path)
    .flat()
    .find((rule) => rule.provider === provider);
}

/** Makes a stored request fit to send now, or else says why the app may refuse it. */
export async function freshen(
  delivery: Delivery,
  rule: VerifyRule | undefined,
): Promise<{ head: RequestHead; warning?: string }> {
  if (rule) return { head: await signAfresh(rule, delivery) };
  const { head } = delivery;
  const provider = providerOf(head.headers);
  if (!provider || !isStale(provider, head.headers, Date.now())) return { head };
  const cure = `Requests that arrive under --verify ${provider} are signed afresh.`;
  return {
    head,
    warning: `The signature's timestamp is over five minutes old, so the app may refuse it. ${cure}`,
  };
}
