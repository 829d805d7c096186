import { randomBytes } from "node:crypto";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { sha256 } from "../cli/base/digest.ts";
import { mirror } from "./harness/app.ts";
import { runCli } from "./harness/cli.ts";
import { signedIn } from "./harness/cookie-jar.ts";
import { TestEdge } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { runAsAdmin } from "./harness/history.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { addUser } from "./harness/users.ts";
import { open, read, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const urlOf = (name: string, path = "/") => `http://${name}.localhost:${edge.port}${path}`;
const run = (...args: string[]) => runAsAdmin(edge, args);

function folderOf(files: Record<string, string | Buffer>) {
  const folder = scratchDirectory();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder.path, path)), { recursive: true });
    writeFileSync(join(folder.path, path), content);
  }
  return folder;
}

async function deploy(name: string, files: Record<string, string | Buffer>, ...flags: string[]) {
  using folder = folderOf(files);
  const { stdout } = await run(
    "site",
    "deploy",
    folder.path,
    "--subdomain",
    name,
    "--json",
    ...flags,
  );
  return JSON.parse(stdout);
}

async function refusedDeploy(name: string) {
  using folder = folderOf({ "a.html": "a" });
  return (await run("site", "deploy", folder.path, "--subdomain", name, "--spa")).stderr;
}

describe("a site", () => {
  test(
    "serves types, index pages, odd names and its 404 page, across a restart",
    { tags: ["long"] },
    async () => {
      await deploy("plain", {
        "index.html": "home",
        "404.html": "lost",
        "about.html": "about",
        "guide/index.html": "guide",
        "app.mjs": "script",
        "app.wasm": "wasm",
        "empty.css": "",
        "my files/cafe\u0301 100%.txt": "accents",
        ".well-known/security.txt": "contact",
      });
      await edge.stop();
      await edge.resume();
      const html = "text/html; charset=utf-8";
      for (const [path, ...expected] of [
        ["/?a=1", 200, html, "home"],
        ["/about", 200, html, "about"],
        ["/guide/", 200, html, "guide"],
        ["/app.mjs", 200, "text/javascript; charset=utf-8", "script"],
        ["/app.wasm", 200, "application/wasm", "wasm"],
        ["/empty.css", 200, "text/css; charset=utf-8", ""],
        ["/my%20files/caf%C3%A9%20100%25.txt", 200, "text/plain; charset=utf-8", "accents"],
        ["/my%20files/cafe%CC%81%20100%25.txt", 200, "text/plain; charset=utf-8", "accents"],
        ["/.well-known/security.txt", 200, "text/plain; charset=utf-8", "contact"],
        ["/nothing", 404, html, "lost"],
        ["//guide", 404, html, "lost"],
        ["/%zz", 404, html, "lost"],
      ] as const) {
        const { status, headers, text } = await visit(urlOf("plain"), { path });
        expect([path, status, headers["content-type"], text]).toEqual([path, ...expected]);
      }
      expect((await visit(urlOf("plain", "/guide?a=1"))).headers.location).toBe("/guide/?a=1");
      expect(await visit(urlOf("plain"), { method: "POST" })).toMatchObject({
        status: 405,
        headers: { allow: "GET, HEAD" },
      });
    },
  );

  test("answers ETags, HEAD and ranges, of a file that went up in pieces", async () => {
    const video = randomBytes(17 * 2 ** 20 + 5);
    await deploy("large", { "video.mp4": video });
    const get = (headers, method?) => visit(urlOf("large", "/video.mp4"), { headers, method });
    const { body, headers } = await get({});
    expect(sha256(body)).toBe(sha256(video));
    expect((await get({}, "HEAD")).headers["content-length"]).toBe(String(video.length));
    expect((await get({ "if-none-match": `"other", W/${headers.etag}` })).status).toBe(304);
    for (const [range, start, end] of [
      ["0-0", 0, 1],
      ["1048570-1048580", 1_048_570, 1_048_581],
      ["7000000-9999999", 7_000_000, 10_000_000],
      ["-7", video.length - 7, video.length],
    ] as const) {
      const part = await get({ range: `bytes=${range}`, "if-range": headers.etag });
      expect(part.status).toBe(206);
      expect(part.headers["content-range"]).toEqual(`bytes ${start}-${end - 1}/${video.length}`);
      expect(sha256(part.body)).toEqual(sha256(video.subarray(start, end)));
    }
    expect((await get({ range: "bytes=99999999-" })).status).toBe(416);
    expect((await get({ range: "bytes=0-0", "if-range": '"stale"' }, "HEAD")).status).toBe(200);

    const download = await open(urlOf("large", "/video.mp4"));
    await deploy("large", { "index.html": "gone" });
    expect(sha256((await read(download)).body)).toBe(sha256(video));
  });

  test("with --spa answers unknown pages, but not missing files, with its index", async () => {
    await deploy("spa", { "index.html": "shell" }, "--spa");
    const page = { headers: { accept: "text/html" } };
    expect((await visit(urlOf("spa", "/users/7"))).text).toBe("shell");
    expect((await visit(urlOf("spa", "/users/a.b"), page)).text).toBe("shell");
    expect((await visit(urlOf("spa", "/missing.js"))).headers["tunnel-error"]).toBe("not_found");
  });

  test("uploads only what changed, and an interrupted deploy leaves the old version serving", async () => {
    const files = { "index.html": "one", "same.txt": "same", "copy.txt": "same", "old.txt": "old" };
    expect((await deploy("steady", files)).uploaded.files).toBe(3);
    const next = { "index.html": "two", "same.txt": "same", "new.txt": "new" };
    const listed = Object.entries(next).map(([path, text]) => ({
      path,
      sha256: sha256(text),
      size: text.length,
    }));
    const { id, missing } = (await edge.api("POST", "/api/sites/steady/deploys", { files: listed }))
      .json;
    expect(missing).toEqual([sha256("two"), sha256("new")]);
    const base = `/api/sites/steady/deploys/${id}`;
    const put = async (hash, body) =>
      (await edge.api("PUT", `${base}/files/${hash}`, undefined, { body })).status;
    expect(await put(sha256("two"), "two")).toBe(200);
    expect(await put(sha256("new"), "bad")).toBe(400);
    expect(await put(sha256("x"), "x")).toBe(404);
    expect((await edge.api("POST", `${base}/publish`)).status).toBe(409);
    expect((await visit(urlOf("steady"))).text).toBe("one");
    expect((await visit(urlOf("steady", "/old.txt"))).text).toBe("old");

    expect((await deploy("steady", next)).uploaded).toEqual({ files: 1, bytes: 3 });
    expect((await visit(urlOf("steady"))).text).toBe("two");
    expect((await visit(urlOf("steady", "/old.txt"))).status).toBe(404);
    expect((await edge.api("POST", `${base}/publish`)).status).toBe(409);
    expect((await deploy("steady", files)).uploaded.files).toBe(2);
  });

  test("skips dotfiles and links that leave the folder, and says so", async () => {
    using outside = folderOf({ "secret.txt": "secret" });
    using folder = folderOf({ "index.html": "home", ".env": "secret", ".git/config": "secret" });
    const links = {
      out: outside.path,
      env: ".env",
      loop: ".",
      broken: "none",
      "alias.html": "index.html",
    };
    for (const [name, target] of Object.entries(links))
      symlinkSync(target, join(folder.path, name));
    const { stdout, stderr } = await run("site", "deploy", folder.path, "--subdomain", "tidy");
    expect(stdout).toBe(`${urlOf("tidy", "")}\n`);
    expect(stderr.match(/(?<=Skipped )\S+(?=:)/g)).toEqual([
      ".env",
      ".git",
      "broken",
      "env",
      "loop",
      "out",
    ]);
    expect(stderr).toContain("Uploaded 1 of 2 files");
    expect((await visit(urlOf("tidy", "/alias.html"))).text).toBe("home");
    expect(
      (await run("site", "deploy", join(folder.path, "none"), "--subdomain", "tidy")).stderr,
    ).toContain("Cannot read");
  });

  test("whose first deploy is refused does not keep the name", async () => {
    expect(await refusedDeploy("refused")).toMatch(/needs an index\.html/);
    expect((await edge.api("GET", "/api/subdomains/refused")).json.status).toBe("free");
  });

  test("that existed before a refused deploy stays, and so does a reserved name", async () => {
    await edge.api("POST", "/api/sites", { subdomain: "prepared" });
    await edge.api("POST", "/api/subdomains", { name: "booked" });
    for (const name of ["prepared", "booked"]) {
      expect(await refusedDeploy(name)).toMatch(/needs an index\.html/);
      expect((await edge.api("GET", `/api/subdomains/${name}`)).json.status).toBe("yours");
    }
  });

  test("is held to its size, and to paths that stay inside it", async () => {
    await edge.api("POST", "/api/sites", { subdomain: "bounded" });
    const start = async (path, size) =>
      (
        await edge.api("POST", "/api/sites/bounded/deploys", {
          files: [{ path, size, sha256: sha256("") }],
        })
      ).status;
    expect(await start("a", 500_000_000)).toBe(201);
    expect(await start("a", 500_000_001)).toBe(413);
    for (const path of ["../a", "/a", "a//b", ".env", "a\nb"])
      expect(await start(path, 0)).toBe(400);
  });

  test("has a tunnel's access check: a password, a login, a share link and a switch", async () => {
    await deploy("guarded", { "index.html": "inside" }, "--password", "open-sesame");
    expect((await visit(urlOf("guarded"))).status).toBe(401);
    const admitted = await visit(urlOf("guarded"), {
      headers: { "tunnel-password": "open-sesame" },
    });
    expect(admitted.text).toBe("inside");
    expect(admitted.headers["cache-control"]).toBe("private, no-cache");
    await deploy("guarded", { "index.html": "inside" });
    expect((await visit(urlOf("guarded"))).status).toBe(401);

    const [friend, stranger] = [await addUser(edge, "friend"), await addUser(edge, "passer-by")];
    await deploy("guarded", { "index.html": "inside" }, "--clear-rules", "--allow-user", "friend");
    const [jar, other] = [
      await signedIn(edge.server, friend.token),
      await signedIn(edge.server, stranger.token),
    ];
    expect((await jar.navigate(urlOf("guarded"))).text).toBe("inside");
    expect((await other.navigate(urlOf("guarded"))).status).toBe(403);
    await edge.api("PATCH", "/api/users/friend", { disabled: true });
    expect((await jar.send(urlOf("guarded"))).status).toBe(401);
    const shared = {
      "tunnel-password": new URL((await run("share", "create", "guarded")).stdout).hash.slice(1),
    };
    expect((await visit(urlOf("guarded"), { headers: shared })).text).toBe("inside");
    await run("edit", "guarded", "--disable");
    expect((await visit(urlOf("guarded"), { headers: shared })).status).toBe(503);
  });

  test("needs a domain, and says so", async () => {
    await using bare = await TestEdge.start({ DOMAIN: "" });
    expect(
      (await bare.api("POST", "/api/sites", { subdomain: "docs" })).json.error.message,
    ).toContain("needs a domain");
    await bare.api("POST", "/api/redirects", { from: "old", to: "new", preservePath: true });
    expect((await visit(`${bare.server}/t/old/a`)).headers.location).toBe(`${bare.server}/t/new/a`);
    expect((await bare.api("POST", "/api/redirects", { from: "new", to: "old" })).status).toBe(409);
  });
});

describe("a redirect", () => {
  test("leads where it says, with the path if asked, until it is removed", async () => {
    await run("redirect", "add", "blog", "example.org/posts/?from=tunnel");
    const answer = async (path) => {
      const { status, headers } = await visit(urlOf("blog"), { path, method: "POST" });
      return `${status} ${headers.location}`;
    };
    expect(await answer("/a?b=1")).toBe("307 https://example.org/posts/?from=tunnel");
    await run(
      "redirect",
      "add",
      "blog",
      "https://example.org/posts/?from=tunnel",
      "--preserve-path",
      "--status",
      "308",
    );
    expect(await answer("/a%20b?c=1")).toBe("308 https://example.org/posts/a%20b?from=tunnel&c=1");
    expect(await answer("//other.test/x")).toBe(
      "308 https://example.org/posts//other.test/x?from=tunnel",
    );
    expect((await run("redirect", "list")).stdout).toMatch(
      /blog\.localhost.*example\.org.*308 +preserved/,
    );
    await run("redirect", "rm", "blog");
    expect(await answer("/")).toBe("404 undefined");
    for (const to of [
      "javascript:alert(1)",
      "ftp://example.org",
      "https://a:b@example.org",
      "/path",
    ])
      expect((await edge.api("POST", "/api/redirects", { from: "bad", to })).status).toBe(400);
  });

  test("is refused if it closes a loop: at once, by a chain, in a race or through a custom domain", async () => {
    const add = async (from, to) => (await edge.api("POST", "/api/redirects", { from, to })).status;
    expect(await add("a", urlOf("a", "/x"))).toBe(409);
    expect(await add("a", "b")).toBe(200);
    expect(await add("b", "c")).toBe(200);
    expect(await add("c", urlOf("A"))).toBe(409);
    expect(await add("c", "http://a.localhost:1")).toBe(200);
    expect((await Promise.all([add("x", "y"), add("y", "x")])).toSorted((a, b) => a - b)).toEqual([
      200, 409,
    ]);
    await add("own", `http://own.example.org:${edge.port}`);
    const { id } = (
      await edge.api("POST", "/api/domains", { hostname: "own.example.org", tunnel: "own" })
    ).json;
    expect((await edge.api("POST", `/api/domains/${id}/approve`)).status).toBe(409);
  });
});

test("tunnels, sites and redirects share their names, which do not expire or pass to strangers", async () => {
  const [owner, stranger] = [await addUser(edge, "holder"), await addUser(edge, "stranger")];
  await using _tunnel = await openTunnel(edge, mirror, {
    env: owner.env,
    args: ["--subdomain", "tunnel-1"],
  });
  const claims = {
    tunnel: (user, name) => user.api("POST", "/api/tunnels/claim", { name }),
    site: (user, subdomain) => user.api("POST", "/api/sites", { subdomain }),
    redirect: (user, from) => user.api("POST", "/api/redirects", { from, to: "example.org" }),
  };
  for (const [holder, claim] of Object.entries(claims)) {
    await claim(owner, `${holder}-1`);
    for (const [kind, again] of Object.entries(claims)) {
      expect(holder).toEqual(holder);
      expect(kind).toEqual(kind);
      expect((await again(owner, `${holder}-1`)).status).toEqual(kind === holder ? 200 : 409);
      expect((await again(stranger, `${holder}-1`)).json.error.code).toBe("name_taken");
    }
  }
  expect((await owner.api("GET", "/api/tunnels")).json.items).toHaveLength(1);
  await owner.api("POST", "/api/subdomains", { name: "kept" });
  expect((await claims.site(owner, "kept")).status).toBe(200);

  await edge.local.fireCron(new Date(Date.now() + 40 * 86_400_000));
  expect((await owner.api("GET", "/api/sites")).json.items).toHaveLength(2);
  expect((await owner.api("DELETE", "/api/sites/redirect-1")).status).toBe(404);
  await runCli(["site", "rm", "site-1"], { env: owner.env });
  expect((await claims.tunnel(stranger, "site-1")).status).toBe(200);
});
