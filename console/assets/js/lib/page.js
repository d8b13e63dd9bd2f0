// What the server wrote into the page: who is looking, and at which tenant.

const { role = "", tenant = "", csrf = "", user = "" } = document.body.dataset;

export const page = { user, tenant, csrf, isAdmin: role === "admin", mayWrite: role !== "viewer" };

/** A tenant's path, both as a page and as a route. @param {string} name */
export const tenantPath = (name = tenant) => `/tenants/${encodeURIComponent(name)}`;

/** The parameters in the address, which keep a search across a reload. */
export const addressed = () => new URLSearchParams(location.search);

/** @param {Record<string, string | number | boolean | null | undefined>} values Empty ones are left out. */
export function query(values) {
  const pairs = Object.entries(values).filter(([, value]) => value != null && value !== "");
  const text = String(new URLSearchParams(pairs.map(([name, value]) => [name, String(value)])));
  return text && `?${text}`;
}

/** @param {Parameters<typeof query>[0]} values */
export function remember(values) {
  history.replaceState(null, "", location.pathname + query(values));
}
