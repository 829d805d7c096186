import ipaddr from "ipaddr.js";

/** What to count a visitor by. One IPv6 subscriber has a whole /64 to choose addresses from. */
export function subscriberOf(address: string): string {
  if (!address.includes(":") || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(":") : parsed.toString();
}
