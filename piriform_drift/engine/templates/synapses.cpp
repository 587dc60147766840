{# USES_VARIABLES { _synaptic_pre, _synaptic_post } #}
{# Walk the row of synapses of each cell that has just fired. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _events = get_array_name(events, access_data=False) %}
    {% if pathway.due_synapses is defined %}
    const auto &_due = runtime::due_synapses<{{pathway.due_synapses}}>;
    const int _event_count = _due.size();
    {% else %}
    const int _event_count = {{_events}}[{{events.size - 1}}];
    {% endif %}
    if (_event_count == 0) return;
    {% if pathway.silent_at_zero is defined %}
    if ({{get_array_name(owner.variables[pathway.silent_at_zero], access_data=False)}}[0] == 0) return;
    {% endif %}

    {# Stands in for the array of sources or of targets, where the cell is known already. #}
    struct _Index { size_t cell; size_t operator[](size_t) const { return cell; } };
    {% if pathway.due_synapses is defined %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    for (const size_t _idx : _due) {
        const size_t _vectorisation_idx = _idx;
        {
            {{vector_code|autoindent}}
        }
    }
    {% elif owner.all_to_all is defined %}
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
    const auto &_rows = {{rows_of(owner, pathway.prepost)}}.current({{events.size - 1}});
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% macro for_one_synapse() %}
        const _Index {{get_array_name(variables[_own])}}{_cell}, {{get_array_name(variables[_other])}}{_partner};
        const size_t _vectorisation_idx = _idx;
        {
            {{vector_code|autoindent}}
        }
    {% endmacro %}
    {% if adds_to is not none %}
    {# The statement only adds to its target. So it gives the amount if the target is zero. #}
    const auto _amount = [&](const size_t _idx, const size_t _cell, const size_t _partner) __attribute__((always_inline)) {
        struct { runtime::Real sum = 0; auto &operator[](size_t) { return sum; } } {{get_array_name(adds_to)}};
        {{for_one_synapse()}}
        return {{get_array_name(adds_to)}}.sum;
    };
    runtime::Real *const _variable = {{get_array_name(adds_to, access_data=False)}};
    const runtime::Real _factor = {{get_array_name(adds_to) ~ '.inverse' if is_decaying(adds_to) else 1}};
    if (_use_packets_{{pathway.name}}) {
        auto &_packets = _packets_{{pathway.name}};
        if (_packets.stale) _packets.pack(_rows, _amount);
        return _packets.send({{_events}}, _event_count, _variable, _factor);
    }
    const auto _transmit = [&](const size_t _idx, const size_t _cell, const size_t _partner) {
        _variable[_partner] += _factor * _amount(_idx, _cell, _partner);
    };
    {% else %}
    const auto _transmit = [&](const size_t _idx, const size_t _cell, const size_t _partner) {
        {{for_one_synapse()}}
    };
    {% endif %}
    const auto *const _partners = _rows.partners.data();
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
