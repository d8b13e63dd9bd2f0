-- Replaces the library functions that could work for long without a tick.
-- Luau ticks in a function that is written in Lua, and at each step of a pattern.

local native = ...
local find_text, check_pattern = native.find, native.check_pattern
local luau_sort, luau_find, luau_match = table.sort, string.find, string.match
local luau_gmatch, luau_gsub, info = string.gmatch, string.gsub, debug.info

-- A search that needs no more comparisons than this is left to Luau.
local SHORT = 65536

local function less(left, right)
	return left < right
end

function table.sort(list, before)
	if type(before) == "function" and info(before, "s") == "[C]" then
		return luau_sort(list, function(left, right)
			return before(left, right)
		end)
	end
	return luau_sort(list, if before == nil then less else before)
end

local function visitor(walk)
	return function(list, visit)
		for key, value in walk(list) do
			local result = visit(key, value)
			if result ~= nil then
				return result
			end
		end
	end
end
table.foreach = visitor(pairs)
table.foreachi = visitor(ipairs)

local function is_long(text, pattern)
	return type(text) == "string" and type(pattern) == "string" and #text * #pattern > SHORT
end

local function checked(search)
	return function(text, pattern, ...)
		if is_long(text, pattern) then
			check_pattern(#text, pattern)
		end
		return search(text, pattern, ...)
	end
end
string.match = checked(luau_match)
string.gmatch = checked(luau_gmatch)
string.gsub = checked(luau_gsub)
string.gfind = string.gmatch

-- Luau searches for plain text when it finds none of these before the pattern's first zero byte.
local SPECIAL = "^[^%z%^%$%*%+%?%.%(%[%%%-]*[%^%$%*%+%?%.%(%[%%%-]"

function string.find(text, pattern, start, plain)
	if not is_long(text, pattern) then
		return luau_find(text, pattern, start, plain)
	end
	if not plain and luau_find(pattern, SPECIAL) then
		check_pattern(#text, pattern)
		return luau_find(text, pattern, start)
	end
	-- An empty search turns `start` into a position, or finds that it lies past the end.
	local from = luau_find(text, "", start, true)
	local first = from and find_text(text, pattern, from)
	if first then
		return first, first + #pattern - 1
	end
	return nil
end
