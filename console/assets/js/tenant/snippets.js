// How each common client connects, with nothing left to fill in.

/**
 * @typedef {object} Target
 * @property {string} host
 * @property {number} port
 * @property {number | null} memcachePort
 * @property {string | null} ca The CA's file, or null if the system's own trust is to be used.
 */

/** @typedef {[client: string, code: string][]} Snippets */

/** A string in Python, JavaScript or Rust. @param {string} text */
const string = (text) => JSON.stringify(text);
/** A string in PHP or Ruby. @param {string} text */
const single = (text) => `'${text.replace(/['\\]/g, "\\$&")}'`;
/** One word to a shell. @param {string} text */
const word = (text) => (/^[\w./:@=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** The parts that the snippets share. @param {Target} target */
function parts({ host, port, ca }) {
  /** Gives `code` with the file's name in it, or nothing. @param {(file: string) => string} code */
  const withCa = (code) => (ca === null ? "" : code(ca));
  return {
    withCa,
    address: `${host.includes(":") ? `[${host}]` : host}:${port}`,
    shellCa: withCa((file) => ` --cacert ${word(file)}`),
    pythonCa: withCa((file) => `,\n    ssl_ca_certs=${string(file)}`),
    pythonTls: `tls = ssl.create_default_context(${withCa((file) => `cafile=${string(file)}`)})`,
    nodeCa: withCa((file) => ` ca: readFileSync(${string(file)}) `),
    nodeFs: withCa(() => 'import { readFileSync } from "node:fs";\n'),
  };
}

/** Without the memcached clients, if that listener is off. @param {Target} target @param {Snippets} snippets */
function served({ memcachePort }, snippets) {
  return snippets.filter(([client]) => memcachePort !== null || !["bmemcached", "pymemcache", "Dalli"].includes(client));
}

/** @param {Target} target @param {string} token @returns {Snippets} */
export function forToken(target, token) {
  const { host, port, memcachePort } = target;
  const { withCa, address, shellCa, pythonCa, pythonTls, nodeCa, nodeFs } = parts(target);
  const url = string(`rediss://default:${token}@${address}`);
  return served(target, [
    ["redis-cli", `REDISCLI_AUTH=${token} \\
  redis-cli --tls${shellCa} -h ${word(host)} -p ${port}`],

    ["redis-py", `import redis

cache = redis.from_url(
    ${url}${pythonCa},
)
print(cache.get("greeting"))`],

    ["Django", `CACHES = {
    "default": {
        "BACKEND": "django.core.cache.backends.redis.RedisCache",
        "LOCATION": ${url},${withCa((file) => `\n        "OPTIONS": {"ssl_ca_certs": ${string(file)}},`)}
    }
}`],

    ["ioredis", `${nodeFs}import Redis from "ioredis";

const url = ${url};
const cache = new Redis(url, { tls: {${nodeCa}} });
console.log(await cache.get("greeting"));
await cache.quit();`],

    ["node-redis", `${nodeFs}import { createClient } from "redis";

const url = ${url};
const cache = await createClient({ url, socket: {${nodeCa}} }).connect();
console.log(await cache.get("greeting"));
await cache.close();`],

    ["PHP", `<?php
$cache = new Redis();
$cache->connect(${single(`tls://${address.replace(/:\d+$/, "")}`)}, ${port}${withCa((file) => `, 5, null, 0, 0, [\n    'stream' => ['cafile' => ${single(file)}],\n]`)});
$cache->auth(${single(token)});
var_dump($cache->get('greeting'));`],

    ["Laravel", `// Under 'redis' in config/database.php
'cache' => [
    'scheme' => 'tls',
    'host' => ${single(host)},
    'port' => ${port},
    'password' => ${single(token)},${withCa((file) => `\n    'context' => ['stream' => ['cafile' => ${single(file)}]],`)}
],`],

    ["redis-rs", `// With the feature "tls-rustls"
use redis::TypedCommands;

let url = ${url};
let root_cert = ${withCa((file) => `Some(std::fs::read(${string(file)})?)`) || "None"};
let tls = redis::TlsCertificates { client_tls: None, root_cert };
let mut cache = redis::Client::build_with_tls(url, tls)?.get_connection()?;
println!("{:?}", cache.get("greeting")?);`],

    ["bmemcached", `import ssl, bmemcached

${pythonTls}
token = ${string(token)}
cache = bmemcached.Client([${string(address.replace(/\d+$/, String(memcachePort)))}], "default", token, tls_context=tls)
print(cache.get("greeting"))`],

    ["curl", `curl${shellCa} \\
  --oauth2-bearer ${token} \\
  ${word(`https://${address}/greeting`)}`],
  ]);
}

/** @param {Target} target @param {string} name Of the two files, without `.crt` and `.key`. @returns {Snippets} */
export function forCertificate(target, name) {
  const { host, port, memcachePort } = target;
  const { withCa, address, shellCa, pythonCa, pythonTls } = parts(target);
  const [certificate, key] = [`${name}.crt`, `${name}.key`];
  const shellPair = `--cert ${word(certificate)} --key ${word(key)}`;
  return served(target, [
    ["redis-cli", `redis-cli --tls${shellCa} \\
  ${shellPair} -h ${word(host)} -p ${port}`],

    ["redis-py", `import redis

cache = redis.from_url(
    ${string(`rediss://${address}`)}${pythonCa},
    ssl_certfile=${string(certificate)},
    ssl_keyfile=${string(key)},
)
print(cache.get("greeting"))`],

    ["pymemcache", `import ssl
from pymemcache.client.base import Client

${pythonTls}
tls.load_cert_chain(${string(certificate)}, ${string(key)})
cache = Client((${string(host)}, ${memcachePort}), tls_context=tls)
print(cache.get("greeting"))`],

    ["Dalli", `require 'dalli'
require 'openssl'

tls = OpenSSL::SSL::SSLContext.new
tls.set_params${withCa((file) => `(ca_file: ${single(file)})`)}
tls.cert = OpenSSL::X509::Certificate.new(File.read(${single(certificate)}))
tls.key = OpenSSL::PKey.read(File.read(${single(key)}))
cache = Dalli::Client.new(${single(address.replace(/\d+$/, String(memcachePort)))}, ssl_context: tls, socket_timeout: 10)
p cache.get('greeting')`],

    ["curl", `curl${shellCa} \\
  ${shellPair} ${word(`https://${address}/greeting`)}`],
  ]);
}
