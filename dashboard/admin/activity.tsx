import { Radio } from "lucide-react";
import { type ReactNode, type SubmitEvent, use, useState } from "react";
import { type AuditEntry, listAudit, listConnections } from "../../protocol/api/activity.ts";
import type { EdgeEvent } from "../../protocol/api/events.ts";
import { LiveContext } from "../api/live.ts";
import { useList } from "../api/queries.ts";
import { Fields } from "../ui/form.tsx";
import { Empty } from "../ui/states.tsx";
import { byId, type Columns, ListTable, Table } from "../ui/table.tsx";
import { Badge, State, When } from "../ui/text.tsx";

type Logged = Pick<EdgeEvent, "time" | "action" | "actor" | "detail">;

const EVENT_COLUMNS: Columns<Logged> = {
  Event: ({ action }) => (
    <Badge tone={action.startsWith("refusal") ? "danger" : "plain"}>{action}</Badge>
  ),
  Time: ({ time }) => <When time={time} />,
  By: ({ actor }) => actor,
  Detail: ({ detail = {} }) => (
    <code className="muted">
      {Object.entries(detail)
        .filter(([, value]) => value !== null)
        .map(
          ([name, value]) => `${name}=${typeof value === "string" ? value : JSON.stringify(value)}`,
        )
        .join(" ")}
    </code>
  ),
};

export function LiveLog(): ReactNode {
  const { events } = use(LiveContext);
  if (events.length > 0)
    return (
      <Table<EdgeEvent> items={events} keyOf={({ sequence }) => sequence} columns={EVENT_COLUMNS} />
    );
  return (
    <Empty icon={Radio} title="Listening">
      <p>Connections, traffic and changes appear here as they happen.</p>
    </Empty>
  );
}

export function AuditLog(): ReactNode {
  const [query, setQuery] = useState<{ action?: string; actor?: string }>({});
  const entries = useList(listAudit, { context: "personal", query });
  const filter = (event: SubmitEvent<HTMLFormElement>): void => {
    event.preventDefault();
    const fields = new Fields(event.currentTarget);
    setQuery({ action: fields.text("action"), actor: fields.text("actor") });
  };
  return (
    <>
      <form className="row" role="search" onSubmit={filter}>
        <input name="action" aria-label="Action" placeholder="Action, such as token" />
        <input name="actor" aria-label="User" placeholder="User" />
        <button>Filter</button>
      </form>
      <ListTable<AuditEntry>
        list={entries}
        keyOf={byId}
        empty="Nothing matches."
        columns={{ ...EVENT_COLUMNS, From: ({ address }) => address }}
      />
    </>
  );
}

export function ConnectionHistory(): ReactNode {
  return (
    <ListTable
      list={useList(listConnections, { query: { all: "true" } })}
      keyOf={({ tunnelId, connectedAt, address }) => tunnelId + connectedAt + address}
      empty="No agent has connected."
      columns={{
        Tunnel: ({ name }) => <strong>{name}</strong>,
        User: ({ user }) => user,
        From: ({ address }) => address,
        Version: ({ version }) => version,
        Connected: ({ connectedAt }) => <When time={connectedAt} />,
        Ended: ({ endedAt, endReason }) =>
          endedAt ? (
            <span>
              <When time={endedAt} />, {endReason}
            </span>
          ) : (
            <State state="online" />
          ),
      }}
    />
  );
}
