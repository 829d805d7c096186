import { createContext, use } from "react";
import type { Me } from "../../protocol/api/account.ts";

export const MeContext = createContext<Me | undefined>(undefined);

export function useMe(): Me {
  const me = use(MeContext);
  if (!me) throw new Error("Pages are shown only once the user is known");
  return me;
}

export const isAdmin = ({ credential }: Me): boolean => credential.scopes.includes("admin");
