{# USES_VARIABLES { N, wait, emitted, engine_chance } #}
{# Each cell fires with its pool's chance p, which is the chance that a Poisson process of mean
   -log(1 - p) has any event in the step. A pool spends its expected count of events from an
   exponential waiting time, so that random numbers are drawn per event, not per cell and step.
   To spare a logarithm on every step, events come at a higher rate and are then thinned. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _events = get_array_name(events, access_data=False) %}
    {% set _padded = may_run_on_padding(variables, variable_indices, vector_code | join('\n')) %}
    using _Real = {{c_data_type(prefs.core.default_float_dtype)}};
    constexpr int _cell_count = {{events.size - 1}};
    constexpr int _pool_size = _cell_count / {{variables['N'].value}};
    const int _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    const int _earlier = {{'%s[_cell_count]' % _events if adds_to_spikes else 0}};
    int _count = _earlier;
    // Above -log(1 - p), but for p so near 1 that the cell stays silent once in 10**7 steps.
    const auto _bound = [](_Real p) { return p + p * p * (1 + 14 * p * p); };
    const auto _spend = [&](const size_t _idx) __attribute__((always_inline)) {
        const size_t _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
        const _Real _p = {{engine_chance}}[_idx] = std::min<_Real>(std::max<_Real>(_chance, 0), 1);
        return ({{wait}}[_idx] -= _pool_size * _bound(_p)) < 0;
    };
    const auto _emit = [&](int _pool) {
        auto &_random = _random_generators[0];
        const double _p = {{engine_chance}}[_pool];
        while ({{wait}}[_pool] < 0) {
            {{wait}}[_pool] += _random.exponential();
            // The whole part picks the cell, and the rest decides whether the event is kept.
            const double _draw = _random.rand() * _pool_size;
            const double _level = (_draw - int(_draw)) * _bound(_p);
            if (_level > _p && _level > -std::log1p(-_p)) continue;
            const int _cell = _pool * _pool_size + int(_draw);
            runtime::insert_once({{_events}}, _count, _cell);
            {% if 'not_refractory' in cells %}
            {{get_array_name(cells['not_refractory'], access_data=False)}}[_cell] = false;
            {{get_array_name(cells['lastspike'], access_data=False)}}[_cell] = {{get_array_name(cells['t'], access_data=False)}}[0];
            {% endif %}
        }
    };
    runtime::select<{{variables['N'].value}}, {{_padded|lower}}>(_spend, _emit);
    {{_events}}[_cell_count] = _count;
    {{emitted}} += _count - _earlier;
{% endblock %}
