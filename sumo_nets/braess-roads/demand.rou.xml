<routes>
    <!-- One slow driver would set the pace of a whole one-lane road, so all keep to the limit. -->
    <vType id="car" speedDev="0"/>
    <flow id="commuter" type="car" from="in" to="out" begin="0" end="1800" number="820" departLane="best" departSpeed="max"/>
</routes>
