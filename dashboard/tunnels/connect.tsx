import { Download } from "lucide-react";
import type { ReactNode } from "react";
import { createToken, listTokens, rotateToken } from "../../protocol/api/tokens.ts";
import type { ListedTunnel, Tunnel } from "../../protocol/api/tunnels.ts";
import { issueWorkerToken } from "../../protocol/api/workers.ts";
import { globalInstallWords, npxWords } from "../../protocol/formats/install-lines.ts";
import {
  serveCommand,
  serviceCommand,
  tunnelsFile,
  variablesOf,
} from "../../protocol/formats/serve-snippets.ts";
import { launchdPlist, systemdUnit } from "../../protocol/formats/service-files.ts";
import { commandLine } from "../../protocol/formats/shell.ts";
import {
  carriedRules,
  hasHadAgent,
  OTHER_OPTIONS_NOTE,
  serviceGaps,
} from "../../protocol/options/carried-rules.ts";
import { call } from "../api/client.ts";
import { useList } from "../api/queries.ts";
import { CLIENT_URL, contextFlags, npxCommand } from "../start/cli.ts";
import { Ask } from "../ui/actions.tsx";
import { download } from "../ui/download.ts";
import { Card } from "../ui/page.tsx";
import { Copyable, Secret } from "../ui/text.tsx";

/** Shows the command that serves a tunnel, its service files, and a token for this tunnel only. */
export function Connect({
  tunnel,
  isWorker,
}: {
  tunnel: ListedTunnel;
  isWorker: boolean;
}): ReactNode {
  return isWorker ? <InstallWorker worker={tunnel} /> : <ServeTunnel tunnel={tunnel} />;
}

const edgeFlags = (owner: string): string[] => [
  "--server",
  location.origin,
  ...contextFlags(owner),
];

function Gaps({ gaps }: { gaps: string[] }): ReactNode {
  return gaps.map((gap) => (
    <p key={gap} className="notice warning">
      {gap}
    </p>
  ));
}

function InstallWorker({ worker }: { worker: ListedTunnel }): ReactNode {
  const { id, name, owner } = worker;
  const rotate = (): Promise<{ token: string }> =>
    call(issueWorkerToken, { params: { id }, body: { exclusive: true } });
  return (
    <Card
      title="Connect"
      lead="This installs it as a systemd or launchd service."
      actions={<TokenButton tunnel={worker} hasToken issue={rotate} />}
    >
      <Gaps gaps={worker.access ? serviceGaps(worker) : carriedRules(worker).gaps} />
      <Copyable
        text={npxCommand("worker", "install", name.replace(/--.*/, ""), ...edgeFlags(owner))}
      />
    </Card>
  );
}

function ServeTunnel({ tunnel }: { tunnel: ListedTunnel }): ReactNode {
  const { name, owner, protocol } = tunnel;
  const port = tunnel.port ?? 3000;
  const { settings, gaps } = carriedRules(tunnel);
  const variables = variablesOf(settings);
  const words = [protocol, String(port), "--subdomain", name, ...edgeFlags(owner)];
  const service = serviceCommand(["tunnel", ...words], settings);
  const context = owner.startsWith("team:") ? owner : undefined;
  const entry = { server: location.origin, context, name, protocol, port };
  const notes = hasHadAgent(tunnel) ? [OTHER_OPTIONS_NOTE] : [];
  const label = `dev.durable-tunnel.${name}`;
  const files = [
    ["systemd unit", `tunnel-${name}.service`, systemdUnit(`Tunnel ${name}`, service)],
    ["launchd plist", `${label}.plist`, launchdPlist(label, service)],
    ["tunnels.yaml", "tunnels.yaml", tunnelsFile(entry, settings, [...gaps, ...notes])],
  ] as const;
  return (
    <Card title="Connect" lead="Run this where the app is." actions={<OwnToken tunnel={tunnel} />}>
      <Gaps gaps={gaps} />
      {variables.length > 0 && (
        <p>
          First set <code>{variables.join(", ")}</code>, because the edge never shows a secret. The
          command and the files refuse to start otherwise. A service reads its variables from{" "}
          <code>~/.profile</code>.
        </p>
      )}
      <Copyable text={serveCommand([...npxWords(CLIENT_URL), ...words], settings)} />
      <div className="row">
        {files.map(([kind, file, text]) => (
          <button key={file} onClick={() => download(file, text)}>
            <Download /> {kind}
          </button>
        ))}
      </div>
      <small>
        The files hold no token. They use the machine's login, after{" "}
        <code>{commandLine(globalInstallWords(CLIENT_URL))}</code> and <code>tunnel login</code>.{" "}
        {notes}
      </small>
    </Card>
  );
}

function OwnToken({ tunnel }: { tunnel: Tunnel }): ReactNode {
  const { data } = useList(listTokens, { query: { limit: 500 } });
  const token = data?.find(({ tunnelId }) => tunnelId === tunnel.id);
  const issue = (): Promise<{ token: string }> =>
    token
      ? call(rotateToken, { params: { id: token.id } })
      : call(createToken, { body: { label: tunnel.name, tunnel: tunnel.id } });
  return data && <TokenButton tunnel={tunnel} hasToken={token !== undefined} issue={issue} />;
}

function TokenButton({
  tunnel,
  hasToken,
  issue,
}: {
  tunnel: Tunnel;
  hasToken: boolean;
  issue: () => Promise<{ token: string }>;
}): ReactNode {
  const outcome = ({ token }: { token: string }): ReactNode => (
    <Secret secret={token}>
      <p>
        Give it to the agent as <code>TUNNEL_TOKEN</code>.
      </p>
    </Secret>
  );
  return (
    <Ask
      label={hasToken ? "Rotate token" : "Create token"}
      title={`A token for ${tunnel.name}`}
      onSubmit={issue}
      outcome={outcome}
    >
      <p>
        {hasToken
          ? "Agents that use the old token are disconnected. The URL stays the same."
          : "It can serve this tunnel and do nothing else, which suits a server or a CI job."}
      </p>
    </Ask>
  );
}
