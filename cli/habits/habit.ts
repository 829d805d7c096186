/** What some flags of other tools say about the app. Here the target says it. */
export interface TargetChanges {
  hostname?: string;
  isHttps?: boolean;
  isUnchecked?: boolean;
  isHttp2?: boolean;
}

/** What a habit means here. With `advice`, the command stops and prints it. */
export type Meaning = { words: string[]; target?: TargetChanges } | { advice: string };

/** What else the command line holds. */
export interface Line {
  command: string;
  /** Whether it has an argument, such as a target or a tunnel's name, or `--port`. */
  hasArgument: boolean;
}

/** A command of another tool. */
export interface CommandHabit {
  typed: string[];
  means: Meaning;
}

/** A flag of another tool, or one of ours with another tool's value. */
export interface FlagHabit {
  typed: string[];
  /** The commands that it is looked for in. Without this, it is all of them. */
  on?: string[];
  /** Tunnel has this flag too. Without this, a command's own flag goes before the habit. */
  isOurs?: boolean;
  /** A function gets the flag's value. A plain meaning is for a flag that needs none. */
  means: Meaning | ((value: string, line: Line) => Meaning);
}

export const words = (...list: string[]): Meaning => ({ words: list });

export const advice = (text: string): Meaning => ({ advice: text });

export const target = (changes: TargetChanges): Meaning => ({ words: [], target: changes });

/** Tunnel does this without being asked. */
export const ALREADY_SO = words();

export const renamed =
  (flag: string) =>
  (value: string): Meaning =>
    words(flag, value);

/** The other tool takes a list with commas, where Tunnel takes the flag once for each item. */
export const repeated =
  (flag: string, suffix = "") =>
  (value: string): Meaning =>
    words(...value.split(",").flatMap((item) => [flag, item.trim() + suffix]));

/** As `repeated`, but a comma inside a header's value does not start another header. */
export const headers =
  (flag: string) =>
  (value: string): Meaning =>
    words(...value.split(/,\s*(?=[\w-]+:(?!\/\/))/).flatMap((header) => [flag, header]));

export const byValue =
  (meanings: Record<string, Meaning>, otherwise: string) =>
  (value: string): Meaning =>
    new Map(Object.entries(meanings)).get(value.toLowerCase()) ?? advice(otherwise);
