{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{# List the cells that meet `_cond`. A C++ condition `unless` is only tested on those few. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _events = get_array_name(eventspace_variable) %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% set text = vector_code | join('\n') %}
    int _count = 0;
    runtime::select{{'_in_turn' if draws(text) else ''}}<{{variables['N'].value}}, {{may_run_on_padding(variables, variable_indices, text)|lower}}>(
        [&](const size_t _idx) __attribute__((always_inline)) {
            const size_t _vectorisation_idx = _idx;
            {{vector_code|autoindent}}
            return bool(_cond);
        },
        [&](const int _idx) {
            if ({{unless|default('false')}}) return;
            {{_events}}[_count++] = _idx;
            {% if _uses_refractory %}
            {{not_refractory}}[_idx] = false;
            {{lastspike}}[_idx] = {{t}};
            {% endif %}
        });
    {{_events}}[N] = _count;
    {% for name, factor in (decays|default({})).items() %}
    {{get_array_name(variables[name])}}.multiply({{get_array_name(variables[factor])}}[0]);
    {% endfor %}
{% endblock %}
