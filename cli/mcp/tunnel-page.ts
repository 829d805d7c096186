import type { Page } from "../../protocol/api/fields.ts";
import { type ListedTunnel, listTunnels } from "../../protocol/api/tunnels.ts";
import type { Api } from "../api/api.ts";

const SEARCH_PAGE_SIZE = 500;
/** After this many pages, the caller gets a cursor to carry on from. */
const MAX_SEARCH_PAGES = 10;

/** Lists a page of tunnels. The edge cannot filter by state, so that is done here. */
export async function tunnelPage(
  api: Api,
  { online, limit, cursor }: { online?: boolean; limit: number; cursor?: string },
): Promise<Page<ListedTunnel>> {
  const fetchPage = (from: string | undefined, size: number): Promise<Page<ListedTunnel>> =>
    api.call(listTunnels, { query: { cursor: from, limit: size } });
  if (online === undefined) return fetchPage(cursor, limit);

  // A tunnel whose state the edge cannot read may be either, so it is listed.
  const isWanted = ({ state }: ListedTunnel): boolean =>
    state === "unknown" || (state === "online") === online;
  const items: ListedTunnel[] = [];
  let from = cursor;
  for (let pages = 0; pages < MAX_SEARCH_PAGES && items.length < limit; pages++) {
    let page = await fetchPage(from, SEARCH_PAGE_SIZE);
    const firstExtra = page.items.filter(isWanted)[limit - items.length];
    // Only the edge makes cursors, so it is asked for a page that ends at the right place.
    if (firstExtra) page = await fetchPage(from, page.items.indexOf(firstExtra));
    items.push(...page.items.filter(isWanted));
    if (page.next === null) return { items, next: null };
    from = page.next;
  }
  return { items, next: from ?? null };
}
