import type { ReactNode } from "react";
import {
  addPasskey,
  getSignInMethods,
  listSessions,
  offerPasskey,
  removeSignInMethod,
  revokeSession,
  type SignInMethods,
} from "../../protocol/api/sign-in-methods.ts";
import { signInWithProvider, signOut } from "../../protocol/api/sign-in.ts";
import { call } from "../api/client.ts";
import { useMe } from "../api/me.ts";
import { useApi, useList } from "../api/queries.ts";
import { createPasskey } from "../sign-in/passkeys.ts";
import { Action, Ask } from "../ui/actions.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Loaded } from "../ui/states.tsx";
import { byId, ListTable, Table } from "../ui/table.tsx";
import { When } from "../ui/text.tsx";
import { PasswordCard } from "./password-card.tsx";

export function AccountPage(): ReactNode {
  const me = useMe();
  const methods = useApi(getSignInMethods);
  const role = me.admin ? "Admin" : me.visitor ? "Visitor" : "Member";
  const leave = (): Promise<void> => call(signOut).then(() => location.reload());
  return (
    <Page
      title={me.name}
      lead={[role, me.email, `${me.quota.name} plan`].filter(Boolean).join(" · ")}
      actions={<Action label="Sign out" run={leave} />}
    >
      <Loaded query={methods}>
        {(loaded) => (
          <>
            <Ways {...loaded} />
            {!loaded.oidcOnly && <PasswordCard {...loaded} />}
          </>
        )}
      </Loaded>
      <Sessions />
    </Page>
  );
}

function Ways({ items, providers, oidcOnly }: SignInMethods): ReactNode {
  const addOne = async (): Promise<unknown> =>
    call(addPasskey, { body: await createPasskey(await call(offerPasskey)) });
  const connect = async (provider: string): Promise<void> =>
    location.assign((await call(signInWithProvider, { body: { provider, connect: "true" } })).next);
  const actions = (
    <>
      {providers.map(({ name, label }) => (
        <Action key={name} label={`Connect ${label}`} run={() => connect(name)} />
      ))}
      {!oidcOnly && <Action label="Add a passkey" tone="primary" run={addOne} />}
    </>
  );
  return (
    <Card title="Ways to sign in" lead="Passkeys, and accounts with providers." actions={actions}>
      {items.length === 0 ? (
        <p className="muted">You have none yet.</p>
      ) : (
        <Table
          items={items}
          keyOf={byId}
          columns={{
            Name: ({ label }) => label,
            Added: ({ createdAt }) => <When time={createdAt} />,
            Actions: ({ id, label }) => (
              <Ask
                label="Remove"
                of={label}
                tone="danger"
                title={`Remove ${label}?`}
                onSubmit={() => call(removeSignInMethod, { params: { id } })}
              />
            ),
          }}
        />
      )}
    </Card>
  );
}

function Sessions(): ReactNode {
  return (
    <Card title="Sessions" lead="The browsers in which you are signed in.">
      <ListTable
        list={useList(listSessions)}
        keyOf={byId}
        empty="There are none."
        columns={{
          Where: ({ isCurrent, address, userAgent }) =>
            isCurrent ? "This browser" : <span title={userAgent}>{address}</span>,
          "Signed in": ({ method }) => `By ${method}`,
          "Last used": ({ lastUsedAt }) => <When time={lastUsedAt} />,
          Actions: ({ id, isCurrent, address }) =>
            !isCurrent && (
              <Action
                label="Revoke"
                of={address}
                tone="danger"
                run={() => call(revokeSession, { params: { id } })}
              />
            ),
        }}
      />
    </Card>
  );
}
