//! What a script cannot do: reach out, exceed its token, or hold the server up.

use crate::support::{Client, Larder, Reply, encode, wait_until};

/// Each goes on for ever, or as good as, in a place where Luau itself could not yield.
const ENDLESS: &[&str] = &[
    "while true do end",
    "while true do redis.call('get', 'k') end",
    "while true do pcall(function() while true do end end) end",
    "local function f() xpcall(f, f) f() end f()",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "return string.find(string.rep('a', 60), string.rep('a-', 60) .. 'b')",
    "return string.gsub('a', 'a', function() while true do end end)",
    "table.sort({3, 2, 1}, function() while true do end end)",
    "return setmetatable({}, {__index = function() while true do end end}).field",
    "return 1 .. setmetatable({}, {__concat = function() while true do end end})",
    "local t, s = {}, ('a'):rep(4e6) local u = s .. 'b' for i = 1, 1e5 do t[i] = i % 2 == 0 and s or u end while true do table.sort(t) end",
    "local s = ('a'):rep(4e6) local p = ('a'):rep(2e6) .. 'b' while true do s:find(p, 1, true) end",
    "local s = ('[' .. ('1,'):rep(1e5) .. '1]') while true do cjson.encode(cjson.decode(s)) end",
];

/// Each wants far more than 4 MiB.
const GREEDY: &[&str] = &[
    "local t = {} while true do t[#t + 1] = {} end",
    "local s = 'x' while true do s = s .. s end",
    "return string.rep('x', 1e9)",
    "local t = {('x'):rep(1000)} for _ = 1, 40 do t = {t, t} end return t",
    "local t = {('x'):rep(1000)} for _ = 1, 40 do t = {t, t} end return cjson.encode(t)",
    "local t = {('x'):rep(1000)} for _ = 1, 15 do t = {t, t, t, t} end return cmsgpack.pack(t)",
    "return cjson.decode('[' .. ('[],'):rep(3e5) .. '1]')",
    "local s, t = ('x'):rep(1e6), {} for i = 1, 100 do t[i] = s end redis.call('mget', unpack(t))",
    "redis.call('setrange', 'k', 1e6, 'x') redis.call('mget', 'k', 'k', 'k', 'k', 'k', 'k')",
    "local t = {} for _, n in ipairs{3e4, 300, 3} do \
       pcall(function() for i = 1, 1e9 do t[#t + 1] = ('x'):rep(n) .. i end end) end \
     return ('x'):rep(1e6)",
    "local t = {} while true do t[#t + 1] = coroutine.create(type) end",
];

/// Those, and some with neither a call nor a loop, whose every instruction reads megabytes.
fn endless() -> impl Iterator<Item = String> {
    let start = "local s, n = (' '):rep(2e6) .. 1 local u = s .. ' '";
    let steps =
        ["n = s + s ", "n = s < u ", "n = s .. u ", "n = tonumber(s) ", "for _ = s, 0 do end "];
    let straight = steps.map(|step| format!("{start} {} while true do end", step.repeat(40_000)));
    ENDLESS.iter().map(ToString::to_string).chain(straight)
}

fn eval(client: &mut Client, script: &str) -> Reply {
    client.call(&["EVAL", script, "0"])
}

#[test]
fn a_quiet_tenant_is_served_beside_endless_scripts() {
    let settings = ["dataplane.workers=1", "limits.script_time=1h", "shutdown.drain_timeout=1s"];
    let mut larder = Larder::start_with(&settings);
    let mut quiet = larder.login(&larder.tenant("quiet"));
    for (number, script) in endless().enumerate() {
        let name = format!("busy{number}");
        let mut busy = larder.login(&larder.tenant(&name));
        let digest = busy.call(&["SCRIPT", "LOAD", &script]).text();
        // Both come in one turn, so the first is answered only once the script has given way.
        busy.send_raw(&[encode(&["PING"]), encode(&["EVALSHA", &digest, "0"])].concat());
        assert_eq!(busy.receive().text(), "PONG");
        for _ in 0..4 {
            let count = quiet.call(&["INCR", "n"]).integer();
            assert_eq!(eval(&mut quiet, "return redis.call('get', 'n') + 0").integer(), count);
        }
    }
    // All of them are still running.
    larder.stop();
    assert!(!larder.logs().contains("ERROR"), "{}", larder.logs());
}

#[test]
fn an_endless_script_is_stopped_and_its_tenant_goes_on() {
    let larder = Larder::start_with(&["limits.script_time=300ms"]);
    let token = larder.tenant("shop");
    let [mut client, mut other] = [(); 2].map(|()| larder.login(&token));
    for (number, script) in (1..).zip(endless()) {
        let reply = eval(&mut client, &format!("redis.call('incr', 'n') {script}"));
        assert!(reply.error().contains("limits.script_time"), "{script:.200}: {reply:?}");
        assert_eq!(other.call(&["GET", "n"]).text(), number.to_string());
    }

    // Nor does it keep the gate closed if its client leaves.
    client.send_raw(&encode(&["EVAL", "redis.call('del', 'n') while true do end", "0"]));
    drop(client);
    wait_until("the script to end", || other.call(&["GET", "n"]) == Reply::Null);
}

#[test]
fn a_greedy_script_is_stopped_and_garbage_does_not_count() {
    let larder = Larder::start_with(&["limits.script_memory=4MiB", "limits.script_time=50s"]);
    let mut client = larder.login(&larder.tenant("shop"));
    let wasteful = "local kept = ('x'):rep(1e6) for i = 1, 200 do local _ = kept .. i end return 1";
    for script in GREEDY {
        let reply = eval(&mut client, script);
        assert!(reply.error().contains("limits.script_memory"), "{script:.200}: {reply:?}");
        assert_eq!(eval(&mut client, wasteful), Reply::Integer(1), "after {script}");
    }
}

#[test]
fn deep_nesting_is_an_error() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let brackets = format!("return {}1{}", "{(".repeat(50_000), ")}".repeat(50_000));
    for script in [
        &brackets,
        &format!("return 1{}", "+x".repeat(100_000)),
        &"-".repeat((1 << 20) + 1),
        "\x06\x03bytecode",
        "local t = {} t[1] = t return t",
        "local function f() return string.gsub('a', 'a', f) end return f()",
        "local function f() table.sort({1, 2}, f) end f()",
        "local function f() coroutine.wrap(f)() end f()",
        "local function f() pcall(cjson.decode, ('['):rep(1000)) string.gsub('a', 'a', f) end f()",
        "return cmsgpack.unpack(('\\145'):rep(1e5))",
        "return ('a'):rep(1e6):find('[' .. ('b'):rep(1e6) .. 'a]*')",
    ] {
        assert!(eval(&mut client, script).error().starts_with("ERR "), "{script:.80}");
    }
}

#[test]
fn a_script_has_these_globals_and_can_change_none() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let list = "local names = {} for name in pairs(...) do names[#names + 1] = name end \
                table.sort(names) return table.concat(names, ' ')";
    let globals = "_G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo \
                   getmetatable ipairs math next os pairs pcall rawequal rawget rawset redis select \
                   setmetatable string struct table tonumber tostring type unpack xpcall";
    assert_eq!(eval(&mut client, &list.replace("...", "_G")).text(), globals);
    assert_eq!(eval(&mut client, &list.replace("...", "os")).text(), "clock");
    for change in [
        "kept = 1",
        "KEYS = 1",
        "rawset(_G, 'kept', 1)",
        "setmetatable(_G, nil)",
        "getmetatable(_G).__index = 1",
        "getmetatable('').__index = 1",
        "string.kept = 1",
        "rawset(redis, 'call', 1)",
        "table.insert(cjson, 1)",
        "setmetatable(math, {})",
    ] {
        let reply = eval(&mut client, change);
        assert!(
            ["readonly", "protected"].iter().any(|word| reply.error().contains(word)),
            "{reply:?}"
        );
    }
}

#[test]
fn a_script_stays_within_its_tenant() {
    let larder = Larder::start_with(&["dataplane.workers=1"]);
    let token = larder.tenant("shop");
    let (mut shop, mut blog) = (larder.login(&token), larder.login(&larder.tenant("blog")));
    let digest = shop.call(&["SCRIPT", "LOAD", "return redis.call('incr', 'private')"]).text();
    assert_eq!(shop.call(&["EVALSHA", &digest, "0"]), Reply::Integer(1));

    assert!(blog.call(&["EVALSHA", &digest, "0"]).error().starts_with("NOSCRIPT"));
    assert_eq!(eval(&mut blog, "return redis.call('keys', '*')").elements(), []);
    for login in ["'auth'", "'hello', 3, 'auth', 'default'"] {
        let reply = eval(&mut blog, &format!("redis.call({login}, '{token}')"));
        assert!(reply.error().contains("not allowed from script"), "{reply:?}");
    }
    assert_eq!(eval(&mut blog, "return redis.call('flushall')"), Reply::ok());
    assert_eq!(blog.call(&["SCRIPT", "FLUSH"]), Reply::ok());
    assert_eq!(shop.call(&["EVALSHA", &digest, "0"]), Reply::Integer(2));

    // The seed is the one thing that a script leaves in its interpreter.
    let draw = "return math.random(1e9)";
    let expected = eval(&mut shop, &format!("math.randomseed(7) {draw}"));
    eval(&mut shop, "math.randomseed(7)");
    eval(&mut blog, &format!("math.randomseed(8) {draw}"));
    assert_eq!(eval(&mut shop, draw), expected);
}

#[test]
fn a_read_only_token_runs_scripts_that_only_read() {
    let larder = Larder::start();
    let mut writer = larder.login(&larder.tenant("shop"));
    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    writer.call(&["SET", "k", "kept"]);
    for write in ["'set', 'k', 1", "'del', 'k'", "'flushall'", "'getex', 'k', 'px', 1"] {
        for call in ["call", "pcall"] {
            let reply = eval(&mut reader, &format!("return redis.{call}({write})"));
            assert!(reply.error().starts_with("NOPERM"), "{reply:?}");
        }
        assert_eq!(eval(&mut reader, &format!("return redis.acl_check_cmd({write})")), Reply::Null);
    }
    assert!(reader.call(&["SCRIPT", "FLUSH"]).error().starts_with("NOPERM"));
    assert_eq!(eval(&mut reader, "return redis.call('get', 'k')"), Reply::bulk("kept"));
}

#[test]
fn long_arguments_commands_and_replies_pass_whole() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let value: Vec<u8> = (0..3_000_000u32).map(|n| (n % 251) as u8).collect();
    let script = "redis.call('set', KEYS[1], ARGV[1]) return {redis.call('get', KEYS[1]), #ARGV}";
    let mut command = vec![&b"EVAL"[..], script.as_bytes(), b"1", b"k", &value];
    command.resize(20_004, b"");
    assert_eq!(client.call(&command).elements(), [Reply::bulk(&value), Reply::Integer(20_000)]);
}

#[test]
fn more_tenants_than_a_worker_keeps_interpreters_for() {
    let larder = Larder::start_with(&["dataplane.workers=1"]);
    let mut clients: Vec<_> =
        (0..34).map(|number| larder.login(&larder.tenant(&format!("t{number}")))).collect();
    for round in 1..=2 {
        for client in &mut clients {
            assert_eq!(eval(client, "return redis.call('incr', 'n')"), Reply::Integer(round));
        }
    }
}

#[test]
fn constants_cannot_make_the_compiler_run_out_of_memory() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let script = format!("local a = '{}' return #`{}`", "x".repeat(20_000), "{a}".repeat(2000));
    for start in ["", "--!optimize 2\n"] {
        let reply = eval(&mut client, &format!("{start}{script}"));
        assert!(reply.error().contains("Error compiling script"), "{reply:?}");
    }
    // Too long to be optimised.
    let long = format!(
        "--! {}\nlocal sum = 0 for _, n in ipairs({{1, 2}}) do sum = sum + n end \
         return `{{KEYS[1]}}:` .. redis.call('incrby', KEYS[1], sum)",
        "-".repeat(70_000)
    );
    assert_eq!(client.call(&["EVAL", &long, "1", "k"]), Reply::bulk("k:3"));
}

#[test]
fn a_resp3_subscriber_runs_scripts() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    client.pipeline([["HELLO", "3"], ["SUBSCRIBE", "news"]]);
    assert_eq!(eval(&mut client, "return redis.call('incr', 'n')"), Reply::Integer(1));
    assert_eq!(eval(&mut client, "return redis.call('ping')").text(), "PONG");
}
