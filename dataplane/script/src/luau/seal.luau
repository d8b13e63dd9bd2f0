-- Takes away what is not listed, makes the rest read-only, and returns the function that runs a
-- script. The other parts have kept in locals what they need of the rest.

local native = ...
local plain, luau_xpcall, out_of_memory = native.plain, native.xpcall, native.out_of_memory
local info, freeze, gsub, gmatch = debug.info, table.freeze, string.gsub, string.gmatch

local GLOBALS = [[_G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo
	getmetatable ipairs math next os pairs pcall rawequal rawget rawset redis select setmetatable
	string struct table tonumber tostring type unpack xpcall]]

local FIELDS = {
	coroutine = "create resume running status wrap yield",
	os = "clock",
	string = "byte char find format gfind gmatch gsub len lower match rep reverse sub upper",
	table = "concat foreach foreachi getn insert maxn remove sort",
}

local function keep_only(library, names)
	local kept = {}
	for name in gmatch(names, "%S+") do
		kept[name] = true
	end
	for name in pairs(library) do
		if not kept[name] then
			library[name] = nil
		end
	end
end

keep_only(_G, GLOBALS)
for name, library in pairs(_G) do
	if type(library) == "table" and library ~= _G then
		if FIELDS[name] then
			keep_only(library, FIELDS[name])
		end
		freeze(library)
	end
end
freeze(getmetatable(""))

local given = setmetatable({}, {
	__index = function(_, name)
		error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
	end,
})
native.given = given

-- Guarded, or a script could reach `given` through it.
local guard = { __index = given }
freeze(setmetatable(_G, guard))
guard.__metatable = freeze({})

-- The line of the script that the latest error came from.
local line

local function note_line(thrown)
	for level = 2, 12 do
		local source, current = info(level, "sl")
		if source == "user_script" then
			line = current
			break
		end
	end
	return thrown
end

local function message(thrown)
	if type(thrown) == "table" then
		local text = rawget(thrown, "err")
		return if type(text) == "string" then text else "ERR unknown error"
	elseif thrown == "not enough memory" then
		return "ERR " .. out_of_memory
	end
	local text = gsub(tostring(plain(thrown)), "^library:%d+:", "user_script:" .. line .. ":")
	return "ERR " .. gsub(text, "^(user_script:%d+: )attempt to modify a r", "%1Attempt to modify a r")
end

return function(script, keys, arguments)
	given.KEYS, given.ARGV, line = keys, arguments, 1
	local ok, result = luau_xpcall(script, note_line)
	if ok then
		return result
	end
	return message(result), line
end
