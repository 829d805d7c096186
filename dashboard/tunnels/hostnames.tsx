import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import {
  approveDomain,
  deleteDomain,
  type Domain,
  listDomains,
  releaseSubdomain,
  requestDomain,
  reserveSubdomain,
} from "../../protocol/api/hostnames.ts";
import { getStatus } from "../../protocol/api/status.ts";
import { type Tunnel, updateTunnel } from "../../protocol/api/tunnels.ts";
import { call } from "../api/client.ts";
import { isAdmin, useMe } from "../api/me.ts";
import { useList } from "../api/queries.ts";
import { Action, Ask } from "../ui/actions.tsx";
import { Field, type Fields } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { byId, type Columns, Table } from "../ui/table.tsx";
import { Address, Badge } from "../ui/text.tsx";

export function Hostnames({ tunnel }: { tunnel: Tunnel }): ReactNode {
  const me = useMe();
  const { id, name, owner } = tunnel;
  const isOurs =
    owner === `user:${me.name}` || me.teams.some(({ slug }) => owner === `team:${slug}`);
  const inContext = { context: isOurs && owner.startsWith("team:") ? owner : "personal" };
  const domains = useList(listDomains, {
    ...inContext,
    query: { limit: 500, all: String(!isOurs) },
  });
  const pending = domains.data?.filter(
    ({ tunnelId, status }) => tunnelId === id && status === "pending",
  );
  const takesAliases = !id.startsWith("site_");

  const add = async (fields: Fields): Promise<void> => {
    const hostname = fields.text("hostname") ?? "";
    const { domain } = await call(getStatus);
    const isCustom = hostname.includes(".") && !hostname.endsWith(`.${domain}`);
    if (isCustom || !takesAliases) await call(requestDomain, { body: { hostname, tunnel: id } });
    else await call(updateTunnel, { params: { id }, body: { aliases: [hostname] } });
  };
  const remove = (hostname: string): Promise<unknown> =>
    hostname.includes(".")
      ? call(deleteDomain, { ...inContext, params: { id: hostname } })
      : call(releaseSubdomain, { params: { name: hostname } });

  const adding = (
    <Ask label="Add hostname" icon={Plus} submit="Add" onSubmit={add}>
      <Field
        label="Hostname"
        name="hostname"
        required
        hint={`${takesAliases ? "A free name on this edge, or a" : "A"} domain of your own, which an admin approves.`}
      />
    </Ask>
  );
  return (
    <>
      <Card title="Hostnames" actions={adding}>
        <Table
          items={tunnel.hostnames}
          keyOf={(hostname) => hostname.name}
          columns={{
            URL: ({ url }) => <Address url={url} />,
            Kind: (each) =>
              each.name === name
                ? "Its own name"
                : each.name.includes(".")
                  ? "Custom domain"
                  : "Alias",
            Actions: (each) => (
              <>
                {isOurs && id.startsWith("tun_") && !each.reserved && !each.name.includes(".") && (
                  <Action
                    label="Reserve"
                    of={each.name}
                    done="It is held until you release it."
                    run={() => call(reserveSubdomain, { ...inContext, body: { name: each.name } })}
                  />
                )}
                {each.name !== name && (
                  <Ask
                    label="Remove"
                    of={each.name}
                    tone="danger"
                    title={`Remove ${each.name}?`}
                    onSubmit={() => remove(each.name)}
                  >
                    <p>It stops working, and anyone can take it.</p>
                  </Ask>
                )}
              </>
            ),
          }}
        />
      </Card>
      {pending && pending.length > 0 && (
        <Card title="Awaiting approval">
          <Table items={pending} keyOf={byId} columns={domainColumns(isAdmin(me))} />
        </Card>
      )}
    </>
  );
}

export const domainColumns = (mayApprove: boolean): Columns<Domain> => ({
  Hostname: ({ hostname }) => hostname,
  For: ({ tunnel }) => tunnel,
  Status: ({ status }) => <Badge tone={status === "approved" ? "good" : "warning"}>{status}</Badge>,
  Actions: ({ id, hostname, status }) => (
    <>
      {mayApprove && status === "pending" && (
        <Action label="Approve" of={hostname} run={() => call(approveDomain, { params: { id } })} />
      )}
      <Ask
        label="Remove"
        of={hostname}
        tone="danger"
        title={`Remove ${hostname}?`}
        onSubmit={() => call(deleteDomain, { params: { id } })}
      />
    </>
  ),
});
