import type { Database } from "../../../database/database.ts";
import { findTeam, type TeamRecord } from "../../../database/teams.ts";
import type { UserRecord } from "../../../database/users.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { CONTEXT_HEADER } from "../../../protocol/api/route.ts";

/** On whose behalf a call is made: what it lists, and who owns what it creates. */
export interface Context {
  ownerId: string;
  /** `personal` or `team:<slug>`. */
  label: string;
  team: TeamRecord | undefined;
}

export async function contextOf(
  db: Database,
  user: UserRecord,
  request: Request,
): Promise<Context> {
  const label = request.headers.get(CONTEXT_HEADER)?.toLowerCase() || "personal";
  if (label === "personal") return { ownerId: user.id, label, team: undefined };

  const slug = /^team:([a-z\d-]{1,63})$/.exec(label)?.[1];
  if (!slug)
    throw new ApiError("invalid_request", `${CONTEXT_HEADER}: must be personal or team:<slug>`);
  const team = await findTeam(db, user.id, slug);
  if (!team?.role) throw new ApiError("forbidden", `You are not a member of a team "${slug}".`);
  return { ownerId: team.id, label, team };
}
