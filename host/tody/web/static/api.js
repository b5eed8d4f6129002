// Talks to the daemon.

import { toast } from "./dom.js";

const RECONNECT_MS = 1000;

/** A template tag that makes each name one step of the path. */
export const path = (parts, ...names) =>
  String.raw({ raw: parts }, ...names.map(encodeURIComponent));

export async function send(method, address, body, signal) {
  const content = body && {
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json" },
  };
  const response = await fetch(`api/${address}`, { method, signal, ...content }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("Tody does not answer.");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.detail ?? `Tody failed (${response.status}). See its terminal.`);
}

export const get = async (address) => (await send("GET", address)).json();

/** Shows a refusal to the user, and says whether the request worked. */
export async function attempt(method, address, body, signal) {
  try {
    await send(method, address, body, signal);
    return true;
  } catch (error) {
    if (error.name !== "AbortError") toast(error.message);
    return false;
  }
}

/** A WebSocket that comes back by itself until it is closed. */
export class Channel {
  constructor(address, handlers) {
    this.url = new URL(`api/${address}`, location.href.replace(/^http/, "ws"));
    this.handlers = handlers;
    this.connect();
  }

  connect() {
    this.socket = Object.assign(new WebSocket(this.url), {
      onopen: () => (this.closed ? this.socket.close() : this.handlers.onOpen?.()),
      onmessage: ({ data }) => {
        if (!this.closed)
          this.handlers.onMessage(typeof data === "string" ? JSON.parse(data) : data);
      },
      onclose: () => {
        if (this.closed) return;
        this.handlers.onClose?.();
        setTimeout(() => this.closed || this.connect(), RECONNECT_MS);
      },
    });
  }

  send(text) {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(text);
  }

  /** A connection that broke in silence, as when a laptop slept, would take minutes to close. */
  renew() {
    if (this.socket.readyState !== WebSocket.OPEN) return;
    Object.assign(this.socket, { onmessage: null, onclose: null }).close();
    this.connect();
  }

  close() {
    this.closed = true;
    if (this.socket.readyState === WebSocket.OPEN) this.socket.close();
  }
}
