import { Inbox as InboxIcon } from "lucide-react";
import { type ReactNode, useEffect } from "react";
import { Link } from "wouter";
import {
  dropInbox,
  followRequests,
  type InboxChoice,
  listInbox,
  retryInbox,
} from "../../protocol/api/history.ts";
import { fillRoute } from "../../protocol/api/route.ts";
import type { Tunnel } from "../../protocol/api/tunnels.ts";
import { call } from "../api/client.ts";
import { queries, useList } from "../api/queries.ts";
import { follow } from "../api/socket.ts";
import { Action, Ask } from "../ui/actions.tsx";
import { Card } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { byId, ListTable } from "../ui/table.tsx";
import { When } from "../ui/text.tsx";
import { Marks } from "./marks.tsx";

const GATHER_MS = 300;

export function Inbox({ tunnel: { id } }: { tunnel: Tunnel }): ReactNode {
  const params = { id };
  const inbox = useList(listInbox, { params });
  useEffect(() => {
    let timer: number | undefined;
    const reload = (): void => {
      timer ??= setTimeout(() => {
        timer = undefined;
        void queries.invalidateQueries({ queryKey: [listInbox.path] });
      }, GATHER_MS);
    };
    return follow({
      path: () => fillRoute(followRequests, { params: { id } }),
      onOpen: reload,
      onMessage: (json) => followRequests.result.parse(json).some((each) => each.inbox) && reload(),
      onTrouble: () => {},
    });
  }, [id]);

  const buttons = (body: InboxChoice, of?: string): ReactNode => (
    <>
      <Action
        label={of ? "Retry" : "Retry all"}
        of={of}
        done="Queued again."
        run={() => call(retryInbox, { params, body })}
      />
      <Ask
        label={of ? "Drop" : "Drop all"}
        of={of}
        tone="danger"
        title={`Drop ${of ?? "all of them"}?`}
        onSubmit={() => call(dropInbox, { params, body })}
      >
        <p>What is dropped is never delivered. It stays in the history, to replay.</p>
      </Ask>
    </>
  );
  return (
    <Card
      title="Inbox"
      lead="Requests that wait for the app, in the order of their delivery."
      actions={Boolean(inbox.data?.length) && buttons({ all: true })}
    >
      <ListTable
        list={inbox}
        keyOf={byId}
        columns={{
          Request: (each) => (
            <Link href={`/tunnels/${id}/requests/${each.id}`}>
              #{each.id} {each.method} {each.path.slice(0, 80)}
            </Link>
          ),
          Event: (each) => <Marks exchange={each} />,
          Attempts: (each) =>
            `${each.inbox?.attempts}${each.status ? `, last ${each.status}` : ""}`,
          Received: ({ time }) => <When time={time} />,
          Actions: (each) => buttons({ ids: [each.id] }, `#${each.id}`),
        }}
        empty={
          <Empty icon={InboxIcon} title="Nothing is waiting">
            <p>
              Webhooks under an <Link href={`/tunnels/${id}/access`}>inbox path</Link> wait here
              while the app is away.
            </p>
          </Empty>
        }
      />
    </Card>
  );
}
