import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;

/** The licences of the packages that these source files belong to. */
export async function licenceNotices(sources: string[]): Promise<string> {
  const folders = sources.flatMap(
    (source) => PACKAGE_FOLDER.exec(source.replaceAll("\\", "/"))?.[0] ?? [],
  );
  const notices = await Promise.all([...new Set(folders)].toSorted().map(noticeOf));
  return ["Tunnel's bundles include these packages.", ...notices].join(`\n\n${"-".repeat(80)}\n\n`);
}

async function noticeOf(folder: string): Promise<string> {
  const { name, version, license }: Record<string, string> = JSON.parse(
    await readFile(join(folder, "package.json"), "utf8"),
  );
  const files = (await readdir(folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = await Promise.all(files.map((file) => readFile(join(folder, file), "utf8")));
  return [`${name} ${version} (${license})`, ...texts.map((text) => text.trim())].join("\n\n");
}
