// Sends a Blob to the server's tus route. After a break, or a reload with the same files, it goes on where it stopped.

const [SMALLEST, LARGEST] = [2 ** 18, 2 ** 25];
const PASSING = [0, 408, 429, 460, 500, 502, 503, 504, 507];

const base64 = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes)));
const sha256 = async (bytes) => base64(await crypto.subtle.digest("SHA-256", bytes));
const utf8 = (text) => new TextEncoder().encode(text);

async function ask(address, method, headers, body) {
  const response = await fetch(address, { method, body, headers: { "Tus-Resumable": "1.0.0", ...headers } }).catch(
    () => null,
  );
  if (response?.ok) return response;
  const { detail } = (await response?.json().catch(() => null)) ?? {};
  const status = response?.status ?? 0;
  const passing = PASSING.includes(status) || (method === "PATCH" && status === 409);
  const message = status === 401 ? "You have been logged out. Log in again in another tab, then try again." : detail;
  throw Object.assign(new Error(message ?? "The server does not answer."), { passing });
}

// `identity` tells these files from others; `told` gets the bytes that have arrived, and any passing trouble.
export async function upload(blob, { address, site, identity, csrf, told }) {
  const about = { site, hold: "true", resume: await sha256(utf8(identity)) };
  const metadata = Object.entries(about).map(([key, value]) => `${key} ${base64(utf8(value))}`);
  const common = { "X-CSRFToken": csrf };
  let [state, size] = [null, 8 * SMALLEST];
  let arrived = 0;
  while (!state || state.offset < blob.size) {
    const start = performance.now();
    try {
      const opening = { ...common, "Upload-Length": blob.size, "Upload-Metadata": metadata.join(",") };
      state ??= await (await ask(address, "POST", opening)).json();
      arrived = state.offset;
      told(arrived);
      if (arrived === blob.size) break;
      const part = await blob.slice(arrived, arrived + size).arrayBuffer();
      const headers = {
        ...common,
        "Content-Type": "application/offset+octet-stream",
        "Upload-Offset": arrived,
        "Upload-Checksum": `sha256 ${await sha256(part)}`,
      };
      const answer = await ask(`${address}${state.id}/`, "PATCH", headers, new Blob([part]));
      state.offset = Number(answer.headers.get("Upload-Offset"));
      if (performance.now() - start < 2000) size = Math.min(2 * size, LARGEST);
    } catch (error) {
      if (!error.passing) throw error;
      told(arrived, error.message);
      [state, size] = [null, Math.max(size / 2, SMALLEST)];
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
  told(blob.size);
  return state.id;
}
