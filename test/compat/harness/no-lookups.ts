// Preloaded into the frameworks: Next.js and its generator check for new versions, with no switch.
import dns from "node:dns";
import { isIP } from "node:net";

const { lookup } = dns;

Object.assign(dns, {
  lookup(hostname: string, ...rest: unknown[]) {
    if (hostname === "localhost" || isIP(hostname)) {
      return Reflect.apply(lookup, dns, [hostname, ...rest]);
    }
    const error = Object.assign(new Error(`${hostname} is not looked up`), { code: "ENOTFOUND" });
    process.nextTick(rest.at(-1) as (error: Error) => void, error);
  },
});
