import type { Edge } from "../api/edge.ts";
import { Failure } from "../failure.ts";
import type { Output } from "../ui/output.ts";

export async function joinLocalEdge(_output: Output): Promise<Edge> {
  throw new Failure("no_server", "No edge is configured.", "Give --server and --token.");
}
