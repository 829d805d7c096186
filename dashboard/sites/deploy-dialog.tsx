import { Upload } from "lucide-react";
import { type ReactNode, useEffect, useRef, useState } from "react";
import {
  claimSite,
  deleteSite,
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
import { isSystemFile } from "../../protocol/system-files.ts";
import { call } from "../api/client.ts";
import { Dialog, Outcome } from "../ui/actions.tsx";
import { Checkbox, Field, type Fields, Form } from "../ui/form.tsx";
import { Address } from "../ui/text.tsx";

/** Uploads a new site, or a new version of one. */
export function DeployDialog({ site }: { site?: Site }): ReactNode {
  const trigger = site
    ? { label: "Upload", of: site.name, title: `A new version of ${site.name}` }
    : ({ label: "New site", tone: "primary" } as const);
  return (
    <Dialog {...trigger} icon={Upload}>
      {(close) => <DeployForm site={site} close={close} />}
    </Dialog>
  );
}

function DeployForm({ site, close }: { site: Site | undefined; close: () => void }): ReactNode {
  const [progress, setProgress] = useState<number>();
  const [report, setReport] = useState<ReactNode>();
  // Closing the dialog stops the deploy, and leaves the old version serving.
  const isOpen = useRef(true);
  useEffect(() => {
    isOpen.current = true;
    return () => void (isOpen.current = false);
  }, []);
  const step: typeof call = (route, input) =>
    isOpen.current ? call(route, input) : Promise.reject(new Error("Cancelled."));

  const deploy = async (fields: Fields): Promise<ReactNode> => {
    const chosen = fields
      .files("folder")
      .map((file) => ({ file, path: file.webkitRelativePath.replace(/^[^/]*\//, "") }));
    const visible = chosen.filter(({ path }) => !path.split("/").some(isHiddenName));
    const kept = visible.filter(({ path }) => !path.split("/").some(isSystemFile));
    if (kept.length === 0 || kept.length > MAX_SITE_FILES)
      throw new Error(`Choose a folder of 1 to ${MAX_SITE_FILES} files.`);
    setProgress(0);
    const files: LocalFile[] = [];
    for (const { file, path } of kept) files.push(await describe(file, path));

    const { id, isNew }: { id: string; isNew?: boolean } =
      site ?? (await step(claimSite, { body: { subdomain: fields.text("name") } }));
    const draft = await step(startDeploy, {
      params: { id },
      body: manifestOf(files, fields.flag("spa")),
    }).catch(async (error: unknown) => {
      // An empty site must not keep the name.
      if (isNew) await call(deleteSite, { params: { id } }).catch(() => {});
      throw error;
    });
    const params = { id, deployId: draft.id };
    const uploaded = await uploadMissing(
      files,
      draft.missing,
      (sha256, piece, bytes) =>
        step(uploadPiece, { params: { ...params, sha256 }, query: { piece }, bytes }),
      ({ bytes, totalBytes }) => setProgress(bytes / (totalBytes || 1)),
    );
    const { url } = await step(publishDeploy, { params });
    return (
      <>
        <p>
          It is live at <Address url={url} />. Uploaded {uploaded.files} of{" "}
          {countOf(files.length, "file")}.
        </p>
        {visible.length < chosen.length && (
          <p className="notice warning">
            Skipped {countOf(chosen.length - visible.length, "dotfile")}.
          </p>
        )}
        {kept.length < visible.length && (
          <p className="notice warning">
            Skipped {countOf(visible.length - kept.length, "system file")}, such as Thumbs.db.
          </p>
        )}
      </>
    );
  };
  if (report) return <Outcome close={close}>{report}</Outcome>;
  const submit = (fields: Fields): Promise<void> =>
    deploy(fields)
      .then(setReport)
      .finally(() => setProgress(undefined));
  return (
    <Form submit="Deploy" mayAbandon onSubmit={submit} onCancel={close}>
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
    </Form>
  );
}

async function describe(file: File, path: string): Promise<LocalFile> {
  const digest = await crypto.subtle.digest("SHA-256", await file.arrayBuffer());
  const read: LocalFile["read"] = async (start, end) =>
    new Uint8Array(await file.slice(start, end).arrayBuffer());
  return { path, sha256: toHex(new Uint8Array(digest)), size: file.size, read };
}
