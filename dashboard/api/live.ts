import type { Query } from "@tanstack/react-query";
import { createContext, useEffect, useState } from "react";
import { getMe, type Me } from "../../protocol/api/account.ts";
import { getStats } from "../../protocol/api/activity.ts";
import { type EdgeEvent, followEvents } from "../../protocol/api/events.ts";
import { listPeers } from "../../protocol/api/peers.ts";
import { fillRoute } from "../../protocol/api/route.ts";
import { queries } from "./queries.ts";
import { follow } from "./socket.ts";

/** Events that arrive within this time cause only one round of requests. */
const GATHER_MS = 300;
const MAX_KEPT = 500;

export interface Live {
  isConnected: boolean;
  /** Names the spent quota, if that is why there is no connection. */
  spentQuota?: string;
  /** The events since the page was opened, newest first. */
  events: EdgeEvent[];
}

export const LiveContext = createContext<Live>({ isConnected: true, events: [] });

/** Listens to the edge's events, and fetches again the data that they make stale. */
export function useLive({ credential, teams }: Me): Live {
  const isAllowed = credential.scopes.includes("read");
  // A connection gets events only for the teams that its user was in when it opened.
  const slugs = teams.map(({ slug }) => slug).join();
  const [live, setLive] = useState<Live>({ isConnected: true, events: [] });
  useEffect(() => {
    let after: number | undefined;
    let gathered: EdgeEvent[] = [];
    const act = (): void => {
      const events = gathered;
      gathered = [];
      const predicate = (query: Query): boolean => events.some((event) => concerns(event, query));
      void queries.invalidateQueries({ predicate });
      setLive((was) => ({
        ...was,
        events: [...events.toReversed(), ...was.events].slice(0, MAX_KEPT),
      }));
    };
    if (!isAllowed) return undefined;
    return follow({
      path: () => fillRoute(followEvents, { query: { after } }),
      onOpen() {
        setLive((was) => ({ ...was, isConnected: true, spentQuota: undefined }));
        void queries.invalidateQueries();
      },
      onMessage(json) {
        const events = followEvents.result.parse(json);
        after = events.at(-1)?.sequence;
        if (gathered.length === 0) setTimeout(act, GATHER_MS);
        gathered.push(...events.filter(({ action }) => action !== "listening"));
      },
      onTrouble: () => setLive((was) => ({ ...was, isConnected: false })),
      onSpentQuota: (spentQuota) => setLive((was) => ({ ...was, spentQuota })),
    });
  }, [isAllowed, slugs]);
  return live;
}

function concerns({ action, tunnelId }: EdgeEvent, { queryKey: [path, input] }: Query): boolean {
  // Otherwise a refused query would be fetched and refused again, forever.
  if (action.startsWith("refusal") || action.startsWith("request.")) return false;
  if (!tunnelId) return true;
  const about = /(tun|wrk)_\w+/.exec(JSON.stringify(input ?? ""))?.[0];
  if (action !== "traffic") return (about ?? tunnelId) === tunnelId;
  const isUsage =
    path === getMe.path && tunnelId.startsWith("wrk_") && JSON.stringify(input).includes("team:");
  return isUsage || ((path === getStats.path || path === listPeers.path) && about === tunnelId);
}
