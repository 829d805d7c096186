import { Ajv2020, type ValidateFunction } from "ajv/dist/2020.js";
import type { Answer } from "./visitor.ts";

// The published schemas come from zod, so another validator judges them.

const ajv = new Ajv2020({
  strict: false,
  validateFormats: false,
  validateSchema: false,
  code: { optimize: false },
});
const compiled = new Map<string, ValidateFunction>();

/** Lists what is wrong with a value. A valid one gives an empty list. */
export function problemsOf(schema: object, value: unknown): string[] {
  const key = JSON.stringify(schema);
  const validate = compiled.get(key) ?? ajv.compile(schema);
  compiled.set(key, validate);
  validate(value);
  return (validate.errors ?? []).map(({ instancePath, message }) => `${instancePath} ${message}`);
}

/** Returns every object in a document, at any depth. */
export function objectsIn(node: unknown) {
  if (typeof node !== "object" || node === null) return [];
  return [node, ...Object.values(node).flatMap(objectsIn)];
}

/** Lists the patterns with flags, Unicode classes or lookarounds, which Go or Python cannot read. */
export function unportablePatterns(document: unknown): string[] {
  return objectsIn(document)
    .map(({ pattern }) => pattern)
    .filter((pattern) => typeof pattern === "string")
    .filter((pattern) => /\/[dgimsuvy]+$|\\[pPu]|\(\?<?[=!]/.test(pattern));
}

/** Returns a function that lists where a call to `METHOD /path` differs from the OpenAPI document. */
export function openApiChecker(document) {
  const resolved = (schema) =>
    schema.$ref ? document.components.schemas[schema.$ref.split("/").at(-1)] : schema;

  return (route: string, body: unknown, answer: Answer): string[] => {
    const [method = "", path = ""] = route.split(" ");
    const { requestBody, responses } = document.paths[path][method.toLowerCase()];
    const problems: string[] = [];
    if (body !== undefined)
      problems.push(...problemsOf(requestBody.content["application/json"].schema, body));
    else if (requestBody?.required) problems.push("needs a body");

    const response = answer.status < 400 ? responses[answer.status] : responses.default;
    if (!response) return [...problems, `has no status ${answer.status}`];
    const schema = response.content["application/json"]?.schema;
    return schema ? [...problems, ...problemsOf(resolved(schema), answer.json)] : problems;
  };
}
