import { type ReactNode, useEffect, useState } from "react";
import { explain } from "../api/client.ts";

const SHOWN_MS = 6000;

interface Toast {
  text: string;
  tone: "plain" | "danger";
}

let show: ((toast: Toast) => void) | undefined;

export const toast = (text: string): void => show?.({ text, tone: "plain" });
export const toastError = (error: unknown): void =>
  show?.({ text: explain(error), tone: "danger" });

export function Toasts(): ReactNode {
  const [current, setCurrent] = useState<Toast>();
  useEffect(() => {
    show = setCurrent;
    const timer = current && setTimeout(() => setCurrent(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [current]);
  return (
    <div className="toasts" role="status">
      {current && <p className={current.tone}>{current.text}</p>}
    </div>
  );
}
