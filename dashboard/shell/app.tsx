import { type ReactNode, useEffect } from "react";
import { useLocation } from "wouter";
import { getMe, type Me } from "../../protocol/api/account.ts";
import { context } from "../api/client.ts";
import { LiveContext, useLive } from "../api/live.ts";
import { MeContext } from "../api/me.ts";
import { useApi, useSpentQuota } from "../api/queries.ts";
import { usePreference } from "../preference.ts";
import { Loaded } from "../ui/states.tsx";
import { Toasts } from "../ui/toast.tsx";
import { ErrorBoundary } from "./error-boundary.tsx";
import { Routes } from "./routes.tsx";
import { Sidebar } from "./sidebar.tsx";

export function App(): ReactNode {
  const me = useApi(getMe, { context: "personal" });
  return <Loaded query={me}>{(user) => <SignedIn me={user} />}</Loaded>;
}

function SignedIn({ me }: { me: Me }): ReactNode {
  const live = useLive(me);
  const spentQuota = useSpentQuota() ?? live.spentQuota;
  const [chosen, [path]] = [usePreference(context), useLocation()];
  const isMember = chosen === "personal" || me.teams.some(({ slug }) => `team:${slug}` === chosen);
  useEffect(() => {
    if (!isMember) context.set("personal");
  }, [isMember]);
  return (
    <MeContext value={me}>
      <LiveContext value={live}>
        <a className="skip" href="#main">
          Skip to the content
        </a>
        <Sidebar />
        <main id="main" tabIndex={-1}>
          {(spentQuota || !live.isConnected) && (
            <p className="notice warning" role="status">
              {spentQuota
                ? `${spentQuota} What you see may be out of date.`
                : "The connection to the edge is lost, and what you see may be out of date. Reconnecting…"}
            </p>
          )}
          <ErrorBoundary key={path.split("/")[1]}>{isMember && <Routes />}</ErrorBoundary>
        </main>
        <Toasts />
      </LiveContext>
    </MeContext>
  );
}
