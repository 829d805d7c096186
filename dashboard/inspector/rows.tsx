import { useVirtualizer } from "@tanstack/react-virtual";
import {
  type KeyboardEvent,
  type ReactNode,
  useCallback,
  useEffect,
  useLayoutEffect,
  useRef,
} from "react";
import type { ExchangeSummary } from "../../protocol/api/history.ts";
import { countOf } from "../../protocol/formats/sizes.ts";
import { When } from "../ui/text.tsx";
import { Marks, Status } from "./marks.tsx";

/** A row is higher than this only if its badges need another line. */
const ROW_PX = 54;
/** The next page is fetched this many rows before the end. */
const LOOKAHEAD_ROWS = 100;
const STEPS: Record<string, number> = {
  ArrowDown: 1,
  j: 1,
  ArrowUp: -1,
  k: -1,
  PageDown: 10,
  PageUp: -10,
  End: Infinity,
  Home: -Infinity,
};

/** Only the visible rows are in the document. */
export function Rows({
  exchanges,
  selectedId,
  onSelect,
  onNearEnd,
  action,
}: {
  exchanges: ExchangeSummary[];
  selectedId: number | undefined;
  onSelect: (id: number) => void;
  onNearEnd: () => void;
  /** A button that acts on the whole list. */
  action: ReactNode;
}): ReactNode {
  const scroller = useRef<HTMLDivElement>(null);
  const virtualizer = useVirtualizer({
    count: exchanges.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW_PX,
    getItemKey: useCallback((index: number) => exchanges[index]?.id ?? -index, [exchanges]),
    overscan: 8,
  });
  const visible = virtualizer.getVirtualItems();
  const isNearEnd = (visible.at(-1)?.index ?? 0) > exchanges.length - LOOKAHEAD_ROWS;
  useEffect(() => {
    if (isNearEnd) onNearEnd();
  });

  // A user who has scrolled down is reading, so new rows must not move the view.
  // A slow request arrives after newer ones, so new rows are not always the first in the list.
  const top = useRef<{ id: number; index: number }>(undefined);
  useLayoutEffect(() => {
    if (!scroller.current?.scrollTop || !top.current) return;
    const { id: topId, index: oldIndex } = top.current;
    const added = exchanges.findIndex(({ id }) => id <= topId) - oldIndex;
    if (added > 0) scroller.current.scrollTop += added * ROW_PX;
  }, [exchanges]);
  useLayoutEffect(() => {
    const index = virtualizer.getVirtualItemForOffset(scroller.current?.scrollTop ?? 0)?.index ?? 0;
    top.current = { id: exchanges[index]?.id ?? 0, index };
  });

  const move = (event: KeyboardEvent): void => {
    const step = STEPS[event.key];
    if (step === undefined || event.metaKey || event.ctrlKey) return;
    event.preventDefault();
    const from = exchanges.findIndex(({ id }) => id === selectedId);
    const index = Math.max(0, Math.min(exchanges.length - 1, from + step));
    virtualizer.scrollToIndex(index);
    onSelect(exchanges[index]?.id ?? 0);
  };
  const isInSight = visible.some(({ index }) => exchanges[index]?.id === selectedId);
  return (
    <>
      <div
        ref={scroller}
        className="rows"
        role="listbox"
        aria-label="Requests"
        aria-activedescendant={isInSight ? `request-${selectedId}` : undefined}
        tabIndex={0}
        onKeyDown={move}
      >
        <div style={{ height: virtualizer.getTotalSize() }}>
          {visible.map(({ index, start }) => {
            const exchange = exchanges[index];
            if (!exchange) return null;
            const { id, method, path, status, time, durationMs } = exchange;
            return (
              <div
                key={id}
                ref={virtualizer.measureElement}
                data-index={index}
                id={`request-${id}`}
                role="option"
                aria-selected={id === selectedId}
                aria-posinset={index + 1}
                aria-setsize={exchanges.length}
                style={{ minHeight: ROW_PX, translate: `0 ${start}px` }}
                onClick={() => onSelect(id)}
              >
                <Status status={status} />
                <code>
                  <b>{method}</b> {path.slice(0, 200)}
                </code>
                <When time={time} isBrief />
                <span className="number">#{id}</span>
                <Marks exchange={exchange} />
                <span className="duration">{durationMs} ms</span>
              </div>
            );
          })}
        </div>
      </div>
      <footer>
        <p className="count">{countOf(exchanges.length, "request")} listed</p>
        {action}
      </footer>
    </>
  );
}
