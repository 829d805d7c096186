import { Pencil } from "lucide-react";
import type { ReactNode } from "react";
import type { ReplayRequest } from "../../protocol/api/history.ts";
import { toBase64 } from "../../protocol/bytes.ts";
import { type HeaderList, headerValue } from "../../protocol/heads.ts";
import { encodeText, textOf } from "../../protocol/text.ts";
import { Ask } from "../ui/actions.tsx";
import { Checkbox, Field, type Fields, TextArea } from "../ui/form.tsx";
import type { Readable } from "./bodies.ts";

export function EditAndReplay({
  exchange,
  replay,
}: {
  exchange: Readable;
  replay: (edits: Partial<ReplayRequest>) => Promise<void>;
}): ReactNode {
  const { method, request, signature, bodies } = exchange;
  const headers = request.headers.filter(([name]) => name !== "content-length");
  const body = bodies.request.isCut ? undefined : textOf(bodies.request.stored, false);

  // Only what was changed is sent, since a text area would alter line endings.
  const submit = (fields: Fields): Promise<void> => {
    const changed = (name: string, was: string | undefined): string | undefined =>
      was === undefined || fields.exact(name) === was.replaceAll(/\r\n?/g, "\n")
        ? undefined
        : fields.exact(name);
    const newBody = changed("body", body);
    return replay({
      method: changed("method", method),
      path: changed("path", exchange.path),
      headers: headerChanges(headers, fields.exact("headers")),
      body: newBody === undefined ? undefined : toBase64(encodeText(newBody)),
      resign: signature !== "verified" || fields.flag("resign"),
    });
  };
  return (
    <Ask label="Edit and replay" icon={Pencil} submit="Send" onSubmit={submit}>
      <div className="request-fields">
        <Field label="Method" name="method" defaultValue={method} required />
        <Field label="Path" name="path" defaultValue={exchange.path} required />
      </div>
      <TextArea
        label="Headers"
        name="headers"
        rows={6}
        defaultValue={headers.map((field) => field.join(": ")).join("\n")}
      />
      {body === undefined ? (
        <p className="muted">
          The body is too long to edit here, or is not text. It is sent as it was.
        </p>
      ) : (
        <TextArea label="Body" name="body" rows={8} defaultValue={body} />
      )}
      {signature === "verified" && <Checkbox label="Sign it afresh" name="resign" defaultChecked />}
    </Ask>
  );
}

function headerChanges(before: HeaderList, text: string): Record<string, string | null> {
  const lines = text.split("\n").filter((line) => line.trim());
  const after = new Map(
    lines.map((line) => {
      const [, name, value = ""] = /^\s*([^\s:]+)\s*:(.*)$/.exec(line) ?? [];
      if (!name) throw new Error(`"${line.slice(0, 40)}" is not a header. Write name: value.`);
      return [name.toLowerCase(), value.trim()];
    }),
  );
  return Object.fromEntries([
    ...before.filter(([name]) => !after.has(name)).map(([name]) => [name, null]),
    ...[...after].filter(([name, value]) => value !== headerValue(before, name)),
  ]);
}
