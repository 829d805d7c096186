import { existsSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { basename, join } from "node:path";

/**
 * Mends `npm install -g <git URL>`. npm means to install the build tools in its temporary clone, but
 * that install inherits `-g`, and so links the clone into the global folder. The package would then
 * be unpacked through the link, and be deleted with the clone.
 */
export function undoGlobalLink(root) {
  const { npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  // `prepare` runs within that install, which needs its link, and once more after it.
  const isWithinInstall = "_PACOTE_NO_PREPARE_" in process.env;
  if (!prefix || !name || isWithinInstall || !basename(root).startsWith("git-clone")) return;

  const link = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", name);
  if (!existsSync(link) || realpathSync(link) !== realpathSync(root)) return;
  unlinkSync(link);
  mkdirSync(link);
}
