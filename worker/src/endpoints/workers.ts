import { isUniqueViolation, newId } from "../../../database/database.ts";
import { assignHostnames } from "../../../database/hostnames.ts";
import { readSettings } from "../../../database/settings.ts";
import { insertToken } from "../../../database/tokens.ts";
import { statusOf } from "../../../database/tunnel-kinds.ts";
import {
  deleteTunnel,
  insertTunnel,
  listWorkers,
  updateTunnel,
} from "../../../database/tunnels.ts";
import { addServiceToken, checkWorkerQuota, setWorkerStatus } from "../../../database/workers.ts";
import { presenceObject, tunnelObject } from "../../../durable-objects/env.ts";
import { within } from "../../../durable-objects/runtime/deadline.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { mapPage, toTimeOrNull } from "../../../protocol/api/fields.ts";
import * as routes from "../../../protocol/api/workers.ts";
import { workerNameProblem, workerSubdomain } from "../../../protocol/names.ts";
import { forUsers } from "../api/endpoint.ts";
import { isAdmin } from "../auth/caller.ts";
import { teamFor } from "../auth/permissions.ts";
import { requireEmptyInbox } from "../tunnels/backlogs.ts";
import { addAliases } from "../tunnels/claim.ts";
import { refuseExcluded } from "../tunnels/names.ts";
import { requireVerifyRulesKept } from "../tunnels/older-clients.ts";
import {
  quotaAccountOf,
  PRESENCE_TIMEOUT_MS,
  usageOf,
  warningsFor,
  workerQuotaAccount,
} from "../tunnels/plans.ts";
import { changeProtocol } from "../tunnels/ports-and-protocol.ts";
import { firstRules, rulesPatch } from "../tunnels/rules.ts";
import { loadLiveState } from "../tunnels/to-api.ts";
import {
  asWorker,
  changedWorkerToApi,
  inAnyTeam,
  noRoom,
  quotaOf,
  serviceToken,
  teamOf,
  whyNotCreated,
  workerFor,
  workerToApi,
} from "../tunnels/workers.ts";

const MAX_SERVICE_TOKENS = 10;

export const workerEndpoints = [
  forUsers(routes.listWorkers, async (call, { query }) => {
    const ownerId = teamOf(call).id;
    const page = await listWorkers(call.db, ownerId, query);
    const asking = presenceObject(call.env).lastLeft(page.items.map(({ id }) => id));
    const [withState, left] = await Promise.all([
      loadLiveState(call, { ownerId }, page.items),
      within(PRESENCE_TIMEOUT_MS, asking).catch(() => undefined),
    ]);
    return mapPage(page, (worker) => ({
      ...asWorker(worker, withState(worker)),
      lastLeftAt: toTimeOrNull(left?.[worker.id] ?? null),
    }));
  }),

  forUsers(routes.createWorker, async (call, { body: { name, aliases, rules, ...fields } }) => {
    const { db, caller, audit } = call;
    const team = teamOf(call);
    const problem = workerNameProblem(name, team.slug);
    if (problem) throw new ApiError("invalid_request", `name: "${name}" ${problem}`);
    const [id, subdomain] = [newId("wrk"), workerSubdomain(name, team.slug)];
    Object.assign(audit, { ownerId: team.id, detail: { worker: subdomain, id } });

    await refuseExcluded(call, [subdomain]);
    const account = quotaAccountOf(await readSettings(db), caller.user, team);
    const { secret, record } = await serviceToken(call, id);
    const worker = {
      ...fields,
      id,
      name: subdomain,
      ownerId: team.id,
      createdBy: caller.user.id,
      rules: await firstRules(call.env, id, rules),
    };
    const before = [
      ...checkWorkerQuota(db, quotaOf(account)),
      insertTunnel(db, worker),
      insertToken(db, record),
    ];
    const isCreated = await assignHostnames(db, {
      tunnelId: id,
      before,
      names: [subdomain],
      moved: [],
    }).catch((error: unknown) => {
      if (!isUniqueViolation(error)) throw error;
    });
    if (!isCreated) throw await whyNotCreated(call, subdomain, account);

    try {
      await addAliases(call, worker, aliases);
      const tokenExpiresAt = toTimeOrNull(record.expiresAt);
      return { ...(await changedWorkerToApi(call, id)), token: secret, tokenExpiresAt };
    } catch (error) {
      // The caller will never see the token, so the worker must be deleted.
      await deleteTunnel(db, id);
      throw error;
    }
  }),

  forUsers(routes.getWorker, async (call, { params }) => {
    const worker = await workerFor(call, await inAnyTeam(call, params.id), "see");
    const account = await workerQuotaAccount(call.db, worker);
    const [{ lastSeenAt }, usage] = await Promise.all([
      tunnelObject(call.env, worker.id).status(),
      usageOf(call.env, account),
    ]);
    return {
      ...(await workerToApi(call, worker.id)),
      lastSeenAt,
      usage: usage && {
        requestsThisMonth: usage.workerRequestsThisMonth,
        budget: account.plan.workerRequestsPerMonth ?? null,
      },
      warnings: warningsFor(account, usage),
    };
  }),

  forUsers(
    routes.updateWorker,
    async (call, { params, body: { aliases, rules, protocol, ...fields } }) => {
      const worker = await workerFor(call, params.id, "manage");
      const { id } = worker;
      requireVerifyRulesKept(call, worker.rules, rules);
      await changeProtocol(call, worker, protocol);
      await addAliases(call, worker, aliases);
      await updateTunnel(call.db, id, fields, await rulesPatch(call.env, id, rules));
      return changedWorkerToApi(call, id);
    },
  ),

  forUsers(routes.issueWorkerToken, async (call, { params, body }) => {
    const { id } = await workerFor(call, params.id, "manage");
    const { secret, record } = await serviceToken(call, id);
    await addServiceToken(
      call.db,
      { ...record, tunnelId: id },
      body.exclusive ? 0 : MAX_SERVICE_TOKENS - 1,
    );
    // The secret is shown once, and must not be lost to a push that the cron will repeat.
    call.pushes.allowFailure();
    return { token: secret, tokenExpiresAt: toTimeOrNull(record.expiresAt) };
  }),

  forUsers(routes.suspendWorker, async (call, { params }) => {
    const reference = await inAnyTeam(call, params.id);
    const { id, ownerId, suspendedBy } = await workerFor(call, reference, "see");
    await teamFor(call, ownerId, "admin");
    await setWorkerStatus(call.db, id, {
      suspendedBy: isAdmin(call.caller) ? "edge" : (suspendedBy ?? "team"),
    });
    return changedWorkerToApi(call, id);
  }),

  forUsers(routes.restoreWorker, async (call, { params }) => {
    const worker = await workerFor(call, await inAnyTeam(call, params.id), "manage");
    if (statusOf(worker) === "quarantined") {
      const account = await workerQuotaAccount(call.db, worker);
      if (!(await setWorkerStatus(call.db, worker.id, { expiresAt: null }, quotaOf(account))))
        throw noRoom(account);
    } else if (worker.suspendedBy) {
      await teamFor(call, worker.ownerId, "admin");
      if (worker.suspendedBy !== "team" && !isAdmin(call.caller)) {
        throw new ApiError(
          "forbidden",
          "An admin of the edge suspended this worker, and only one can restore it.",
        );
      }
      await setWorkerStatus(call.db, worker.id, { suspendedBy: null });
    }
    return changedWorkerToApi(call, worker.id);
  }),

  forUsers(routes.deleteWorker, async (call, { params, query }) => {
    const record = await workerFor(call, params.id, "manage");
    const { id, expiresAt, suspendedBy } = record;
    if (!query.undo) {
      await setWorkerStatus(call.db, id, {
        expiresAt: expiresAt ?? Date.now() + routes.QUARANTINE_MS,
      });
      return changedWorkerToApi(call, id);
    }
    if (suspendedBy || (await tunnelObject(call.env, id).status()).lastSeenAt) {
      throw new ApiError("conflict", "This worker has been in use, so it can only be quarantined.");
    }
    await requireEmptyInbox(call.env, record);
    const worker = await workerToApi(call, id);
    await deleteTunnel(call.db, id);
    return worker;
  }),
];
