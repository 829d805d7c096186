import { TUNNEL_OFFLINE } from "../../protocol/closing.ts";
import { PolicyStore } from "../access/policy-store.ts";
import { VisitorAccess } from "../access/visitor-access.ts";
import { VisitorLimits } from "../access/visitor-limits.ts";
import { journalObject, type ObjectsEnv, presenceObject } from "../env.ts";
import type { Journal } from "../journal/journal.ts";
import { recordLarge } from "../journal/send-in-parts.ts";
import { tallyFor } from "../policies/tally.ts";
import { Alarm } from "../runtime/alarm.ts";
import { MemoryAccount } from "../runtime/memory-account.ts";
import { closeSocket } from "../runtime/sockets.ts";
import type { UsageTally } from "../runtime/usage-tally.ts";
import { verifyRulesFor } from "../webhooks/verification.ts";
import { Recorder } from "./capture/recorder.ts";
import { Peers } from "./peers/peers.ts";
import { describeSession, describeTunnel } from "./presence-report.ts";
import { RequestQueue } from "./proxy/request-queue.ts";
import { VisitorSockets } from "./proxy/visitor-sockets.ts";
import { RefusalNotifier } from "./refusal-notifier.ts";
import { Reporter } from "./reporter.ts";
import { RequestRouter } from "./request-router.ts";
import { Copier } from "./resend/copier.ts";
import { InboxDelivery } from "./resend/inbox-delivery.ts";
import { Replayer } from "./resend/replayer.ts";
import { Agents } from "./sessions/agents.ts";
import { readSockets } from "./sessions/attachments.ts";
import { StreamIds } from "./sessions/stream-ids.ts";

/** The tunnel's step function: run now, or once the current work is done. */
interface Steps {
  advance: () => void;
  advanceSoon: () => void;
}

/** Builds and connects the parts of a tunnel's object, with the state that its sockets have saved. */
export class TunnelParts {
  readonly memory = new MemoryAccount();
  readonly policy: PolicyStore;
  readonly limits: VisitorLimits;
  readonly streamIds: StreamIds;
  readonly alarm: Alarm;
  readonly reporter: Reporter;
  readonly tally: UsageTally;
  readonly agents: Agents;
  readonly sockets = new VisitorSockets(this.memory);
  readonly peers: Peers;
  readonly queue: RequestQueue;
  readonly recorder: Recorder;
  readonly inbox: InboxDelivery;
  readonly replayer: Replayer;
  readonly copier: Copier;
  readonly access: VisitorAccess;
  readonly router: RequestRouter;
  readonly refusals: RefusalNotifier;

  constructor(state: DurableObjectState, env: ObjectsEnv, { advance, advanceSoon }: Steps) {
    const { agents, visitors, peers, unknown } = readSockets(state);
    const shared = agents[0]?.shared;

    this.policy = new PolicyStore(state.storage.kv);
    this.tally = tallyFor(env, this.policy);
    this.limits = new VisitorLimits(shared?.rateLimits);
    this.streamIds = new StreamIds(state.storage.kv, shared?.nextStreamId);
    this.alarm = new Alarm(state.storage, shared?.alarmAt ?? null);
    this.reporter = new Reporter(
      {
        describe: () => describeTunnel(this.policy, this.agents.all),
        send: (report) => presenceObject(env).report(report),
        onDone: advanceSoon,
      },
      shared?.reporter,
    );
    this.agents = new Agents(
      {
        state,
        policy: this.policy,
        meter: this.reporter.traffic,
        onLeave: (agent, reason) => {
          if (agent.hasEnded)
            this.reporter.noteDeparture({
              ...describeSession(this.policy.current, agent),
              reason,
            });
          void this.reporter.report();
        },
        onJoin: () => this.inbox.noteNewAgent(),
        onReachable: () => this.inbox.wake(),
        onEmpty: () => {
          this.streamIds.release();
          void this.reporter.report();
        },
      },
      agents,
    );
    this.queue = new RequestQueue({
      state,
      agents: this.agents,
      sockets: this.sockets,
      streamIds: this.streamIds,
      memory: this.memory,
      onFinish: advanceSoon,
    });
    const journal = (tunnelId: string): DurableObjectStub<Journal> => {
      this.tally.add("journalCalls");
      return journalObject(env, tunnelId);
    };
    this.recorder = new Recorder({
      send: (rows, limits) => journal(this.policy.current?.id ?? "").record(rows, limits),
      sendLarge: (large, limits) =>
        recordLarge(() => journal(this.policy.current?.id ?? ""), large, limits),
      memory: this.memory,
      limits: () => (this.policy.current?.names.length ? this.policy.storage : undefined),
      checksSignature: ({ path }) => verifyRulesFor(this.policy.rules.verify, path).length > 0,
      onShedding: (shedding) => this.agents.notify({ shedding }),
    });
    const common = {
      journal,
      memory: this.memory,
      policy: this.policy,
      agents: this.agents,
      queue: this.queue,
      recorder: this.recorder,
      streamIds: this.streamIds,
      traffic: this.reporter.traffic,
      advance,
    };
    this.inbox = new InboxDelivery(common, state.storage.kv, shared?.deliveryDueAt ?? null);
    this.refusals = new RefusalNotifier(this.agents);
    this.replayer = new Replayer(common);
    this.copier = new Copier(common);
    this.access = new VisitorAccess({ env, policy: this.policy, limits: this.limits });
    this.router = new RequestRouter({
      ...common,
      access: this.access,
      inbox: this.inbox,
      refusals: this.refusals,
      // The traffic reports count a request only while there is an agent.
      onStored: () =>
        this.agents.areExpected
          ? this.reporter.noteInboxRequest()
          : this.tally.add("inboxRequests"),
    });
    this.peers = new Peers({ ...common, state, limits: this.limits, onChange: advanceSoon }, peers);

    for (const { socket, session, admission, stream } of visitors) {
      const agent = this.agents.bySession(session);
      if (agent) this.sockets.add(socket, agent.session.restore(stream), { session, admission });
      else unknown.push(socket);
    }
    for (const socket of unknown) closeSocket(socket, TUNNEL_OFFLINE);
  }
}
