import { Upload } from "lucide-react";
import { type ReactNode, useState } from "react";
import {
  claimSite,
  isHiddenName,
  MAX_SITE_FILES,
  publishDeploy,
  type Site,
  startDeploy,
  uploadPiece,
} from "../../protocol/api/sites.ts";
import { toHex } from "../../protocol/bytes.ts";
import { countOf } from "../../protocol/formats/sizes.ts";
import { type LocalFile, manifestOf, uploadMissing } from "../../protocol/site-upload.ts";
import { call } from "../api/client.ts";
import { Ask } from "../ui/actions.tsx";
import { Checkbox, Field, type Fields } from "../ui/form.tsx";
import { Address } from "../ui/text.tsx";

/** For a new site, or a new version of one. */
export function DeployDialog({ site }: { site?: Site }): ReactNode {
  const [progress, setProgress] = useState<number>();

  const deploy = async (fields: Fields): Promise<ReactNode> => {
    const chosen = fields
      .files("folder")
      .map((file) => ({ file, path: file.webkitRelativePath.replace(/^[^/]*\//, "") }));
    const kept = chosen.filter(({ path }) => !path.split("/").some(isHiddenName));
    if (kept.length === 0 || kept.length > MAX_SITE_FILES)
      throw new Error(`Choose a folder of 1 to ${MAX_SITE_FILES} files.`);
    setProgress(0);
    const files: LocalFile[] = [];
    for (const { file, path } of kept) files.push(await describe(file, path));

    const { id } = site ?? (await call(claimSite, { body: { subdomain: fields.text("name") } }));
    const draft = await call(startDeploy, {
      params: { id },
      body: manifestOf(files, fields.flag("spa")),
    });
    const params = { id, deployId: draft.id };
    const uploaded = await uploadMissing(
      files,
      draft.missing,
      (sha256, piece, bytes) =>
        call(uploadPiece, { params: { ...params, sha256 }, query: { piece }, bytes }),
      ({ bytes, totalBytes }) => setProgress(bytes / (totalBytes || 1)),
    );
    const { url } = await call(publishDeploy, { params });
    return (
      <>
        <p>
          It is live at <Address url={url} />. Uploaded {uploaded.files} of{" "}
          {countOf(files.length, "file")}.
        </p>
        {kept.length < chosen.length && (
          <p className="notice warning">
            Skipped {countOf(chosen.length - kept.length, "dotfile")}.
          </p>
        )}
      </>
    );
  };
  return (
    <Ask
      label={site ? "Upload" : "New site"}
      of={site?.name}
      title={site && `A new version of ${site.name}`}
      icon={Upload}
      tone={site ? undefined : "primary"}
      submit="Deploy"
      onSubmit={(fields) => deploy(fields).finally(() => setProgress(undefined))}
      outcome={(report) => report}
    >
      {!site && (
        <Field
          label="Name"
          name="name"
          required
          hint="A site of yours that has this name gets a new version."
        />
      )}
      <Field
        label="Folder"
        name="folder"
        type="file"
        required
        ref={(input) => input?.setAttribute("webkitdirectory", "")}
      />
      <Checkbox
        label="Single-page app"
        name="spa"
        hint="Answer unknown pages with index.html."
        defaultChecked={site?.live?.spa}
      />
      {progress !== undefined && <progress aria-label="Uploaded" value={progress} />}
    </Ask>
  );
}

async function describe(file: File, path: string): Promise<LocalFile> {
  const digest = await crypto.subtle.digest("SHA-256", await file.arrayBuffer());
  const read: LocalFile["read"] = async (start, end) =>
    new Uint8Array(await file.slice(start, end).arrayBuffer());
  return { path, sha256: toHex(new Uint8Array(digest)), size: file.size, read };
}
