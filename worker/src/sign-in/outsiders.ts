import { findUsableCode } from "../../../database/codes.ts";
import { type Database, newId, type Statement } from "../../../database/database.ts";
import {
  findIdentity,
  type IdentityRecord,
  insertIdentity,
  recordRuledRole,
} from "../../../database/sign-in-methods.ts";
import {
  findByVerifiedEmail,
  findUser,
  insertUser,
  newUser,
  updateUser,
  type UserRecord,
} from "../../../database/users.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { ALL_SCOPES } from "../../../protocol/api/scopes.ts";
import type { LoginProvider } from "../../../protocol/api/sign-in-settings.ts";
import type { Role } from "../../../protocol/api/users.ts";
import { isAmong } from "../../../protocol/audience.ts";
import type { Call } from "../api/call.ts";
import { acceptInvitation, invalidCode } from "../auth/accounts.ts";
import { pushPending } from "../tunnels/policy-push.ts";
import type { Outsider } from "./oauth.ts";

const STRONGEST_FIRST = ["admin", "member", "visitor"] as const;

const strongest = (...roles: (Role | null)[]): Role | null =>
  STRONGEST_FIRST.find((role) => roles.includes(role)) ?? null;

/** Why someone went to a provider, beyond signing in. */
export interface Purpose {
  invitationHash?: string;
  connectTo?: string;
}

/** The user that an outside login stands for. By itself it stands for nobody. */
export async function userFor(
  call: Call,
  provider: LoginProvider,
  outsider: Outsider,
  { invitationHash, connectTo }: Purpose,
): Promise<UserRecord> {
  const { db } = call;
  const ruledRole = STRONGEST_FIRST.find((role) => isAmong(provider[`${role}s`], outsider)) ?? null;
  const known = await findIdentity(db, outsider.issuer, outsider.subject);
  if (known && connectTo && known.user.id !== connectTo)
    throw new ApiError("conflict", "That account is connected to another user.");
  if (known) return followRules(call, known.user, known.identity, ruledRole, outsider);

  const { issuer, subject, email } = outsider;
  const label = `${outsider.name || email || subject} at ${new URL(issuer).host}`.slice(0, 200);
  const link = (user: UserRecord, ownRole: Role | null = user.role): IdentityRecord => ({
    id: newId("idn"),
    userId: user.id,
    issuer,
    subject,
    label,
    ownRole,
    ruledRole: ownRole ? null : ruledRole,
    createdAt: Date.now(),
  });
  const signInAgain = (): Promise<UserRecord> => userFor(call, provider, outsider, {});

  if (invitationHash) {
    const code = await findUsableCode(db, invitationHash);
    if (!code?.grant.account) throw invalidCode();
    // A provider's account would outlast, and outdo, the token that the invitation came from.
    if (code.grant.tokenExpiresAt !== null || code.grant.scopes.length < ALL_SCOPES.length) {
      throw new ApiError(
        "forbidden",
        "This invitation was made with a limited token, so it cannot be used with a provider.",
      );
    }
    const applicant = {
      name: await freeName(db, outsider),
      email: email ?? undefined,
      isEmailVerified: true,
    };
    await acceptInvitation(db, code, applicant, (user): Statement[] => [
      insertIdentity(db, link(user)),
    ]);
    return signInAgain();
  }
  if (!connectTo && !ruledRole) throw unwelcome(outsider);

  const existing = connectTo
    ? await findUser(db, connectTo)
    : email
      ? await findByVerifiedEmail(db, email)
      : undefined;
  if (existing) {
    await db.batch([insertIdentity(db, link(existing))]);
  } else {
    if (!ruledRole) throw unwelcome(outsider);
    const user = newUser({
      name: await freeName(db, outsider),
      email,
      isEmailVerified: email !== null,
      role: ruledRole,
      plan: null,
    });
    await db.batch([insertUser(db, user), insertIdentity(db, link(user, null))]);
  }
  return signInAgain();
}

const unwelcome = ({ name, email }: Outsider): ApiError =>
  new ApiError(
    "forbidden",
    `${email ?? (name || "This account")} has no access to this edge. Ask its operator for an invitation.`,
  );

/** When the rules' answer changes, the role follows, unless an admin has set another meanwhile. */
async function followRules(
  { env, db }: Call,
  user: UserRecord,
  identity: IdentityRecord,
  ruledRole: Role | null,
  outsider: Outsider,
): Promise<UserRecord> {
  const due = strongest(identity.ownRole, ruledRole);
  if (!due) throw unwelcome(outsider);
  if (ruledRole === identity.ruledRole) return user;
  const wasDue = strongest(identity.ownRole, identity.ruledRole);
  const role = user.role === wasDue ? due : (strongest(user.role, ruledRole) ?? due);
  await updateUser(db, user.id, { role }, [recordRuledRole(db, identity.id, ruledRole)]);
  await pushPending(env, db).catch(console.error);
  return { ...user, role };
}

async function freeName(db: Database, { name, email }: Outsider): Promise<string> {
  const [typed = ""] = (name || email || "").split("@");
  const base =
    typed
      .replaceAll(/[^a-z\d.]+/g, "-")
      .slice(0, 30)
      .replaceAll(/^[.-]+|[.-]+$/g, "") || "user";
  return (await findUser(db, base)) ? `${base}-${crypto.randomUUID().slice(0, 6)}` : base;
}
