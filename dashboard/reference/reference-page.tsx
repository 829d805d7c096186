import { type ReactNode, useState } from "react";
import { getOpenApi } from "../../protocol/api/status.ts";
import { useApi } from "../api/queries.ts";
import { Card, Facts, Page } from "../ui/page.tsx";
import { Loaded } from "../ui/states.tsx";
import { Badge, type Tone } from "../ui/text.tsx";
import { describeSchema, type JsonSchema } from "./describe-schema.ts";

interface Operation {
  summary: string;
  tags: string[];
  security: { token: string[] }[];
  parameters?: { name: string; in: string; required?: boolean; schema: JsonSchema }[];
  requestBody?: Content;
  responses: Record<string, Content>;
}

interface Content {
  content?: Record<string, { schema: JsonSchema }>;
}

const METHOD_TONES: Record<string, Tone> = { get: "accent", post: "good", delete: "danger" };

export default function ReferencePage(): ReactNode {
  const [filter, setFilter] = useState("");
  const show = (document: object): ReactNode => {
    const { paths }: { paths: Record<string, Record<string, Operation>> } = Object(document);
    const routes = Object.entries(paths)
      .flatMap(([path, methods]) =>
        Object.entries(methods).map(([method, operation]) => ({ method, path, ...operation })),
      )
      .filter(({ path, summary }) =>
        `${path} ${summary}`.toLowerCase().includes(filter.toLowerCase()),
      );
    if (routes.length === 0) return <p className="muted">Nothing matches.</p>;
    return Array.from(
      Map.groupBy(routes, ({ tags }) => tags[0] ?? ""),
      ([tag, group]) => (
        <Card key={tag} title={tag.replace(/^./, (letter) => letter.toUpperCase())}>
          <div>
            {group.map((route) => (
              <RouteView key={route.method + route.path} {...route} />
            ))}
          </div>
        </Card>
      ),
    );
  };
  const lead = (
    <>
      Send a token as <code>Authorization: Bearer</code>. This page is made from{" "}
      <a href={getOpenApi.path}>the OpenAPI document</a>.
    </>
  );
  const filtering = (
    <input
      type="search"
      aria-label="Filter routes"
      placeholder="Filter"
      onChange={({ target }) => setFilter(target.value)}
    />
  );
  return (
    <Page title="API reference" lead={lead} actions={filtering}>
      <Loaded query={useApi(getOpenApi)}>{show}</Loaded>
    </Page>
  );
}

function RouteView({
  method,
  path,
  summary,
  security,
  parameters = [],
  requestBody,
  responses,
}: Operation & { method: string; path: string }): ReactNode {
  const [status, response] = Object.entries(responses)[0] ?? [];
  const query = parameters.filter((parameter) => parameter.in === "query");
  const shapeOf = ({ content = {} }: Content = {}): ReactNode =>
    Object.entries(content).map(([type, { schema }]) => (
      <pre key={type} className="body">
        {type === "application/json" ? describeSchema(schema) : type}
      </pre>
    ));
  return (
    <details className="route">
      <summary>
        <Badge tone={METHOD_TONES[method] ?? "warning"}>{method.toUpperCase()}</Badge>
        <code>{path}</code>
        <span className="muted">
          {summary.split("`").map((part, at) => (at % 2 ? <code key={at}>{part}</code> : part))}
        </span>
      </summary>
      <div className="stack">
        <Facts
          facts={{
            Needs: security[0]
              ? `A token${security[0].token.map((scope) => ` with the scope ${scope}`).join("")}`
              : "No token",
            Query: query.map(({ name, schema }) => `${name}: ${describeSchema(schema)}`).join(", "),
          }}
        />
        {requestBody && <h3>Body</h3>}
        {shapeOf(requestBody)}
        <h3>Answer, {status}</h3>
        {shapeOf(response)}
      </div>
    </details>
  );
}
