import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { createTar } from "nanotar";
import manifest from "../../package.json" with { type: "json" };
import {
  CLIENT_RELEASE_ASSET,
  type ClientRelease,
  getClientTarball,
} from "../../protocol/api/client-release.ts";
import { sha256 } from "../base/digest.ts";
import { PACKAGE_DIRECTORY } from "../base/package-files.ts";
import { VERSION } from "../base/version.ts";

/** The tarball cannot contain itself, and users do not need the other files. */
const LEFT_OUT = /\.map$|^dist\/edge\/README\.md$|^dist\/assets\/cli\.(tgz|json)$/;
/** npm uses this date too. With a fixed time, equal files make equal archives. */
const FIXED_TIME = Date.UTC(1985, 9, 26);

async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(join(PACKAGE_DIRECTORY, folder), { withFileTypes: true });
  const paths = await Promise.all(
    entries.map(async (entry) =>
      entry.isDirectory() ? filesIn(`${folder}/${entry.name}`) : [`${folder}/${entry.name}`],
    ),
  );
  return paths.flat();
}

/**
 * A tar ends with two empty blocks. nanotar leaves them out when the files happen to fill its last
 * record, and npm 10 then sometimes refuses the archive as truncated.
 */
const withEndMark = (tar: Uint8Array): Uint8Array => Buffer.concat([tar, Buffer.alloc(1024)]);

/** Packs this package as npm would. It has no scripts, so unpacking it installs it. */
export async function packTar(): Promise<Uint8Array> {
  const read = (path: string): Promise<Buffer> => readFile(join(PACKAGE_DIRECTORY, path));
  const { name, version, description, type, bin, exports, engines } = manifest;
  const paths = ["wrangler.toml", ...(await filesIn("dist")), ...(await filesIn("plugin"))]
    .filter((path) => !LEFT_OUT.test(path))
    .toSorted();
  const files = [
    {
      path: "package.json",
      data: `${JSON.stringify({ name, version, description, type, bin, exports, engines }, undefined, 2)}\n`,
    },
    ...(await Promise.all(paths.map(async (path) => ({ path, data: await read(path) })))),
  ];
  const tar = createTar(
    files.map(({ path, data }) => ({
      name: `package/${path}`,
      data,
      attrs: { mode: path === bin.tunnel ? "755" : "644", mtime: FIXED_TIME },
    })),
  );
  return withEndMark(tar);
}

/** Returns the assets through which an edge serves this package, keyed by their paths. */
export async function clientAssets(): Promise<Map<string, Buffer>> {
  const tar = await packTar();
  const tarball = gzipSync(tar);
  const release: ClientRelease = { version: VERSION, sha256: sha256(tarball), build: sha256(tar) };
  return new Map([
    [getClientTarball.path, tarball],
    [CLIENT_RELEASE_ASSET, Buffer.from(JSON.stringify(release))],
  ]);
}

export async function writeClientAssets(folder: string): Promise<void> {
  for (const [path, bytes] of await clientAssets()) await writeFile(join(folder, path), bytes);
}
