// The network's arrays, its schedule, and the loop that takes commands.
namespace runtime { using Real = {{real}}; }
#include "rows.h"
{% if code_objects | selectattr('template_name', 'in', ['synapses_create_generator']) | list %}
#include <iostream>
#include <map>
#include <set>
{% endif %}

// Long arrays get five cache lines more. Those of 1000 cells would else lie exactly a page apart,
// and compete for the same places in the processor's cache.
namespace brian {
{% for array in arrays %}
{% if array.kind == 'fixed' %}
alignas(64) static {{array.ctype}} {{array.symbol}}[runtime::padded({{array.size}} + 1){{' + 80' if array.size >= 512}}];
const int _num_{{array.symbol}} = {{array.size}};
{% elif array.kind == 'dynamic' %}
static std::vector<{{array.ctype}}> {{array.symbol}};
{% else %}
static DynamicArray2D<{{array.ctype}}> {{array.symbol}};
{% endif %}
{% endfor %}
{% for each in packed %}
static runtime::Packets _packets_{{each.pathway.name}};
static {{'' if each in learning else 'constexpr '}}bool _use_packets_{{each.pathway.name}} = true;
{% endfor %}
}

{% for codeobj in code_objects %}
#include "code_objects/{{codeobj.name}}.cpp"
{% for block in codeobj.before_after_blocks %}
#include "code_objects/{{block}}_{{codeobj.name}}.cpp"
{% endfor %}
{% endfor %}

namespace runtime {
using namespace brian;

static const Array arrays[] = {
    {% for array in arrays %}
    {% if array.symbol in decaying %}
    runtime::decaying<{{array.symbol}}>({{array.size}}),
    {% else %}
    runtime::{{array.kind}}({{array.symbol}}, {{array.size}}),
    {% endif %}
    {% endfor %}
};
static std::vector<char> kept[{{arrays | length}}];
static bool paused[{{runners | length}}];
static int64_t step;
static bool prepared;

{% macro call(runner) %}
{%- for codeobj in code_objects_of(runner) %}_run_{{codeobj.name}}(); {% endfor %}
{%- for each, writers in packed.items() if runner in writers %}_packets_{{each.pathway.name}}.stale = true; {% endfor %}
{%- endmacro %}
{% macro is_any(arrays) %}{% for number in numbers_of(arrays) %}array == {{number}} || {% endfor %}false{% endmacro %}
{% macro of(clock, name) %}{{array_name(clock.variables[name])}}[0]{% endmacro %}
{% macro due(clock) %}{{'true' if periods[clock] == 1 else 'step == %s * %d' % (of(clock, 'timestep'), periods[clock])}}{% endmacro %}

__attribute__((cold)) static void create_arrays() {
    {% for array in arrays if array.kind == 'dynamic' and array.size %}
    {{array.symbol}}.resize({{array.size}});
    {% endfor %}
    {% for variable, name, start in ranges %}
    for (int i = 0; i < {{variable.size}}; i++) {{name}}[i] = {{start}} + i;
    {% endfor %}
    {% for name, ctype, size, filename in static_arrays %}
    {
        FILE *file = fopen("static_arrays/{{name}}", "rb");
        const Array &array = arrays[{{(arrays | map(attribute='symbol') | list).index(name)}}];
        array.set(array.object, {{size}} * sizeof({{ctype}}), file);
        fclose(file);
    }
    {% endfor %}
}

// Marked hot, since a compiler takes all that follows the cold start-up code for cold too.
__attribute__((hot, noinline)) static void run(int64_t steps) {
    {% for runner in runners %}
    {% if runner.when == 'prepare' %}
    if (!prepared) { {{call(runner)}}}
    {% endif %}
    {% endfor %}
    prepared = true;
    {% for each, writers in learning.items() %}
    _use_packets_{{each.pathway.name}} = {% for writer in writers %}paused[{{runners.index(writer)}}] && {% endfor %}true;
    {% endfor %}
    for (const int64_t end = step + steps; step < end; step++) {
        {% for runner in runners %}
        {% for walker, walk in prefetched if runner is sameas first_walk %}
        {% set events = array_name(walk.events) %}
        if (!paused[{{runners.index(walker)}}]{{' && !_use_packets_' ~ walker.name if walk in packed}})
            {{walk.rows}}.prefetch({{events}}, {{events}}[{{walk.events.size - 1}}]{% for each in walk.of_synapses %}, {{array_name(each, False)}}{% endfor %});
        {% endfor %}
        {% if runner.when not in ('prepare', 'demand') %}
        if ({{due(runner.clock)}} && !paused[{{loop.index0}}]) { {{call(runner)}}}
        {% if runner in last_to_send %}
        deliveries.deliver();
        {% endif %}
        {% endif %}
        {% endfor %}
        {% for clock in periods %}
        if ({{due(clock)}}) {{of(clock, 't')}} = ++{{of(clock, 'timestep')}} * {{of(clock, 'dt')}};
        {% endfor %}
    }
}

__attribute__((hot, noinline)) static void execute(int runner) {
    switch (runner) {
    {% for runner in runners %}
    {% if runner.when == 'demand' %}
    case {{loop.index0}}: {{call(runner)}}break;
    {% endif %}
    {% endfor %}
    default: _exit(4);
    }
}

static void set(int array, size_t bytes) {
    arrays[array].set(arrays[array].object, bytes, stdin);
    prepared = false;
    if ({{is_any(wiring)}}) wiring_version++;
    {% for each in packed %}
    if ({{is_any(each.inputs)}}) _packets_{{each.pathway.name}}.stale = true;
    {% endfor %}
}

static void rewind_clocks() {
    step = 0;
    // Else the rounding of one day would depend on the length of the days before it.
    {% for symbol in decaying %}
    Decaying<{{symbol}}>::store_values();
    {% endfor %}
    {% for clock in periods %}
    {{of(clock, 't')}} = {{of(clock, 'timestep')}} = 0;
    {% endfor %}
}

[[noreturn]] static void serve() {
    rewind_clocks();
    putchar('!');
    fflush(stdout);
    for (int64_t command[3];;) {
        receive(command, sizeof command);
        const int64_t first = command[1], second = command[2];
        switch (command[0]) {
        case SET: set(first, second); break;
        case GET: arrays[first].send(); fflush(stdout); break;
        case RUN: run(first); break;
        case EXECUTE: execute(first); break;
        case ACTIVATE: paused[first] = !second; break;
        case SEED: _random_generators[0].seed(first); break;
        case REWIND: rewind_clocks(); break;
        case KEEP: arrays[first].keep(kept[first]); break;
        case COLLECT: arrays[first].collect(kept[first]); fflush(stdout); break;
        }
    }
}

}  // namespace runtime
