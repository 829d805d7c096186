import { findUsableCode, spendCode } from "../../../database/codes.ts";
import {
  type Database,
  insist,
  isUniqueViolation,
  type Statement,
  unlessRefused,
} from "../../../database/database.ts";
import type { CodeGrant } from "../../../database/schema.ts";
import { readSettings } from "../../../database/settings.ts";
import { insertMember } from "../../../database/teams.ts";
import { insertToken } from "../../../database/tokens.ts";
import {
  fewerNewUsersThan,
  findUser,
  insertUser,
  newUser,
  type UserRecord,
} from "../../../database/users.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { toTime } from "../../../protocol/api/fields.ts";
import { ALL_SCOPES } from "../../../protocol/api/scopes.ts";
import type { User } from "../../../protocol/api/users.ts";
import { hashOf, newToken } from "./secrets.ts";

/** With sign-up open, this is all that stands between a script and the day's writes. */
const MAX_SIGN_UPS_PER_HOUR = 60;

export interface SignedIn {
  user: UserRecord;
  token: string;
}

export interface Applicant {
  name?: string;
  email?: string;
}

export function presentUser({
  id,
  name,
  email,
  role,
  plan,
  disabledAt,
  createdAt,
}: UserRecord): User {
  return {
    id,
    name,
    email,
    admin: role === "admin",
    disabled: disabledAt !== null,
    plan,
    createdAt: toTime(createdAt),
  };
}

export function refuseTakenName(error: unknown): never {
  throw isUniqueViolation(error)
    ? new ApiError("conflict", "name: a user of that name exists already")
    : error;
}

async function grantToken(
  db: Database,
  userId: string,
  label: string,
  grant: CodeGrant,
): Promise<{ token: string; statement: Statement }> {
  const terms = {
    userId,
    label,
    tunnelId: null,
    scopes: grant.scopes,
    expiresAt: grant.tokenExpiresAt,
  };
  const { secret, record } = await newToken(terms);
  return { token: secret, statement: insertToken(db, record) };
}

/** A user with a first token, and the statements that store both. */
export async function newAccount(
  db: Database,
  fields: Parameters<typeof newUser>[0],
  grant: CodeGrant,
): Promise<SignedIn & { statements: [Statement, Statement] }> {
  const user = newUser(fields);
  const { token, statement } = await grantToken(db, user.id, "first token", grant);
  return { user, token, statements: [insertUser(db, user), statement] };
}

export async function signUp(db: Database, { name, email }: Applicant): Promise<SignedIn> {
  if (!name)
    throw new ApiError(
      "invalid_request",
      "secret: give a token or a code, or a name to sign up with",
    );
  if ((await readSettings(db)).signUp !== "open") {
    throw new ApiError(
      "forbidden",
      "Sign-up is closed on this edge. Ask its operator for an invitation.",
    );
  }
  const fields = { name, email: email ?? null, role: "member", plan: null } as const;
  const { statements, ...account } = await newAccount(db, fields, {
    scopes: ALL_SCOPES,
    tokenExpiresAt: null,
  });
  const hasRoom = insist(db, fewerNewUsersThan(MAX_SIGN_UPS_PER_HOUR, Date.now() - 3_600_000));
  if (await unlessRefused(db.batch([hasRoom, ...statements])).catch(refuseTakenName))
    return account;
  throw new ApiError("rate_limited", "Too many people have signed up in the last hour.");
}

/** Bad input, such as a name that is taken, leaves the code unused. */
export async function redeemCode(
  db: Database,
  secret: string,
  { name, email }: Applicant,
): Promise<SignedIn> {
  const invalid = new ApiError("unauthorized", "This code is unknown, used or expired.");
  const code = await findUsableCode(db, await hashOf(secret));
  if (!code) throw invalid;
  const { account } = code.grant;

  if (!account) {
    const user = await findUser(db, code.userId ?? "");
    if (!user || user.disabledAt) throw invalid;
    const { token, statement } = await grantToken(db, user.id, code.label, code.grant);
    if (!(await spendCode(db, code.id, [statement]))) throw invalid;
    return { user, token };
  }

  if (!name)
    throw new ApiError("invalid_request", "name: an invitation needs a name for the new account");
  const fields = { name, email: account.email ?? email ?? null, role: account.role, plan: null };
  const { user, token, statements } = await newAccount(db, fields, code.grant);
  const joining = code.teamId ? [insertMember(db, code.teamId, user.id, account.teamRole)] : [];
  if (!(await spendCode(db, code.id, [...statements, ...joining]).catch(refuseTakenName)))
    throw invalid;
  return { user, token };
}
