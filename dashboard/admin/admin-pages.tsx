import type { ReactNode } from "react";
import { Redirect, Route, Switch } from "wouter";
import { Page, Tabs } from "../ui/page.tsx";
import { AuditLog, ConnectionHistory, LiveLog } from "./activity.tsx";
import { Capabilities } from "./capabilities.tsx";
import { DatabasePage } from "./database-page.tsx";
import { Plans } from "./plans.tsx";
import { Domains, GeneralSettings, Providers } from "./settings.tsx";
import { Invitations, UserList } from "./users.tsx";

export default function AdminPages(): ReactNode {
  return (
    <Switch>
      <Route path="/admin/users/:tab?">
        {({ tab }) => (
          <Page title="Users" lead="Who can use this edge, and how much of it.">
            <Tabs
              base="/admin/users"
              tabs={{ "": "Users", invitations: "Invitations", plans: "Plans" }}
            />
            {tab === "plans" ? <Plans /> : tab === "invitations" ? <Invitations /> : <UserList />}
          </Page>
        )}
      </Route>
      <Route path="/admin/activity/:tab?">
        {({ tab }) => (
          <Page title="Activity" lead="What happens on the whole edge.">
            <Tabs
              base="/admin/activity"
              tabs={{ "": "Live", audit: "Audit log", connections: "Connections" }}
            />
            {tab === "audit" ? (
              <AuditLog />
            ) : tab === "connections" ? (
              <ConnectionHistory />
            ) : (
              <LiveLog />
            )}
          </Page>
        )}
      </Route>
      <Route path="/admin/settings/:tab?">
        {({ tab }) => (
          <Page title="Settings" lead="For the whole edge. A change takes effect at once.">
            <Tabs
              base="/admin/settings"
              tabs={{
                "": "General",
                providers: "Sign-in providers",
                domains: "Custom domains",
                capabilities: "Capabilities",
              }}
            />
            {tab === "providers" ? (
              <Providers />
            ) : tab === "domains" ? (
              <Domains />
            ) : tab === "capabilities" ? (
              <Capabilities />
            ) : (
              <GeneralSettings />
            )}
          </Page>
        )}
      </Route>
      <Route path="/admin/database/:table?">{({ table }) => <DatabasePage table={table} />}</Route>
      <Redirect replace to="/admin/users" />
    </Switch>
  );
}
