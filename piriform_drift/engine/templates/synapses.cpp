{# USES_VARIABLES { _synaptic_pre, _synaptic_post } #}
{# Walk the row of synapses of each cell that has just fired. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _events = get_array_name(events, access_data=False) %}
    const int _event_count = {{_events}}[{{events.size - 1}}];
    if (_event_count == 0) return;
    {% if pathway.silent_at_zero is defined %}
    if ({{get_array_name(owner.variables[pathway.silent_at_zero], access_data=False)}}[0] == 0) return;
    {% endif %}

    {# Stands in for the array of sources or of targets, where the cell is known already. #}
    struct _Index { size_t cell; size_t operator[](size_t) const { return cell; } };
    {% if owner.all_to_all is defined %}
    {# The builder promises every pair, by source and then by target. Indices then follow from
       the place in the row, and the loop vectorises. #}
    constexpr size_t _width = {{owner.target | length}};
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    {% set _in_turn = draws(vector_code | join('\n')) %}
    int _event = 0;
    {# With several rows in one pass, a target is loaded and stored once for all of them. #}
    {% for _rows in ([1] if _in_turn else [6, 1]) %}
    for (; _event + {{_rows}} <= _event_count; _event += {{_rows}}) {
        {% for _row in range(_rows) %}
        const size_t _cell{{_row}} = {{_events}}[_event + {{_row}}];
        {% endfor %}
        {% if not _in_turn %}
        #pragma GCC ivdep
        {% endif %}
        for (size_t _target = 0; _target < _width; _target++) {
            {% for _row in range(_rows) %}
            {
                const _Index {{_synaptic_pre}}{_cell{{_row}}}, {{_synaptic_post}}{_target};
                const size_t _idx = _cell{{_row}} * _width + _target, _vectorisation_idx = _idx;
                {
                    {{vector_code|autoindent}}
                }
            }
            {% endfor %}
        }
    }
    {% endfor %}
    {% else %}
    {% set _forward = pathway.prepost == 'pre' %}
    {% set _own, _other = ('_synaptic_pre', '_synaptic_post') if _forward else ('_synaptic_post', '_synaptic_pre') %}
    static runtime::Rows _rows;
    {# The cells at the synapses' other ends. A short copy, in the order of the walk, takes less
       of the processor's cache. #}
    static std::vector<{{'uint16_t' if (owner.target if _forward else owner.source).stop <= 65536 else 'int32_t'}}> _partners;
    if (_rows.version != runtime::wiring_version) {
        _rows.index({{get_array_name(variables[_own], access_data=False)}}, {{events.size - 1}});
        _rows.copy_in_order(_partners, {{get_array_name(variables[_other], access_data=False)}});
    }

    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    const auto _transmit = [&](const size_t _idx, const size_t _cell, const size_t _partner) {
        const _Index {{get_array_name(variables[_own])}}{_cell}, {{get_array_name(variables[_other])}}{_partner};
        const size_t _vectorisation_idx = _idx;
        {
            {{vector_code|autoindent}}
        }
    };
    const int32_t *const _first = _rows.first.data(), *const _order = _rows.order.data();
    const bool _sorted = _rows.order.empty();
    for (int _event = 0; _event < _event_count; _event++) {
        const int _cell = {{_events}}[_event];
        const size_t _start = _first[_cell], _stop = _first[_cell + 1];
        if (_sorted)
            for (size_t _k = _start; _k < _stop; _k++) _transmit(_k, _cell, _partners[_k]);
        else
            for (size_t _k = _start; _k < _stop; _k++) _transmit(_order[_k], _cell, _partners[_k]);
    }
    {% endif %}
{% endblock %}
