import { type ReactNode, useState } from "react";
import {
  formatSetting,
  readSetting,
  type SettingUnit,
} from "../../protocol/formats/setting-units.ts";
import { explain } from "../api/client.ts";
import { Checkbox, Field, type Fields, Form, Select } from "./form.tsx";

/** One value in an object that the API changes by a merge patch. */
export type Setting = {
  /** Its levels are separated by dots. */
  key: string;
  label: string;
  hint?: string;
  example?: string;
} & (
  | { kind: "text" | "list" | "number" }
  | { kind: "amount"; unit: SettingUnit }
  | { kind: "flag"; isOnByDefault?: boolean }
  | { kind: "choice"; options: readonly (string | readonly [string, string])[] }
);

const valueAt = (values: unknown, key: string): unknown =>
  key.split(".").reduce((outer, name) => Object(outer)[name], values);

const asText = (value: unknown): string =>
  [value]
    .flat()
    .filter((each) => each !== undefined)
    .map(String)
    .join(", ");

export function SettingFields({
  settings,
  values,
}: {
  settings: Setting[];
  values: object;
}): ReactNode {
  return settings.map((setting) => {
    const { key, label, hint, example } = setting;
    const [value, shared] = [valueAt(values, key), { name: key, label, hint }];
    if (setting.kind === "flag")
      return (
        <Checkbox key={key} {...shared} defaultChecked={Boolean(value ?? setting.isOnByDefault)} />
      );
    if (setting.kind === "choice")
      return (
        <Select key={key} {...shared} options={setting.options} defaultValue={asText(value)} />
      );
    if (setting.kind === "amount") {
      const text = typeof value === "number" ? formatSetting(setting.unit, value) : "";
      return <Field key={key} {...shared} placeholder={example} defaultValue={text} />;
    }
    const type = setting.kind === "number" ? "number" : "text";
    return (
      <Field key={key} {...shared} type={type} placeholder={example} defaultValue={asText(value)} />
    );
  });
}

/**
 * Returns only the changed values, so that nobody else's change is undone. Null restores a default.
 */
export function changesIn(
  fields: Fields,
  settings: Setting[],
  values: object,
): Record<string, unknown> {
  const patch: Record<string, unknown> = {};
  for (const setting of settings) {
    const saved = valueAt(values, setting.key);
    const before = setting.kind === "flag" ? Boolean(saved ?? setting.isOnByDefault) : saved;
    const after = typedValue(fields, setting);
    if (asText(after) === asText(before)) continue;
    const names = setting.key.split(".");
    const last = names.pop() ?? "";
    names.reduce((outer, name) => Object((outer[name] ??= {})), patch)[last] = after ?? null;
  }
  return patch;
}

function typedAmount(
  fields: Fields,
  { key, label }: Setting,
  unit: SettingUnit,
): number | undefined {
  const text = fields.text(key);
  try {
    return text === undefined ? undefined : readSetting(key, unit, text);
  } catch (cause) {
    throw new Error(`${label}: ${explain(cause)}`, { cause });
  }
}

function typedValue(fields: Fields, setting: Setting): unknown {
  if (setting.kind === "amount") return typedAmount(fields, setting, setting.unit);
  const { key, kind } = setting;
  if (kind !== "choice") return fields[kind](key);
  const chosen = fields.text(key);
  return chosen === "true" || chosen === "false" ? chosen === "true" : chosen;
}

/** The form keeps its first values until it is saved, so that a live update cannot erase typing. */
export function PatchForm({
  submit,
  settings,
  initial,
  save,
  children,
}: {
  submit: string;
  settings: Setting[];
  initial: object;
  /** Saves the patch, and returns the new values. */
  save: (patch: Record<string, unknown>) => Promise<object>;
  children: (values: object) => ReactNode;
}): ReactNode {
  const [{ values, saves }, setSaved] = useState({ values: initial, saves: 0 });
  const onSubmit = async (fields: Fields): Promise<void> =>
    setSaved({ values: await save(changesIn(fields, settings, values)), saves: saves + 1 });
  return (
    <Form key={saves} submit={submit} onSubmit={onSubmit}>
      {children(values)}
    </Form>
  );
}
